import numpy as np

import jobrunner

SHAPE = (20, 90)
TARGET = [[2, 5], [19, 12], [17, 85], [4, 70]]
TRAINING = [[3, 10], [15, 10], [15, 60], [3, 60]]
TILINGS = ((3, 1, 2), (4, 2, 3))
BLOCK = {"block_traces": 3, "block_samples": 4, "skip_samples": 2, "vectors": 2}
NONE_DEAD = np.zeros(SHAPE[0], bool)
WORKED_CARDS = """\
1EIGN    3    8    1    4    2    7    4
2EIGN    0         5    T
3EIGN        43  250   46  480   26 1330   26  930
4EIGN        43  250   46  480   26 1330   26  930
5EIGN    1    2    3    4
"""


def noisy(seed=0, shape=SHAPE):
    """A dipping wave in random noise."""
    traces, samples = np.indices(shape)
    random = np.random.default_rng(seed)
    return (3 * np.sin(samples / 2.5 - traces) + random.standard_normal(shape)).astype(np.float32)


def eign(samples, *, headers=None, seed=0, interval_ms=4, delay_ms=0, **parameters):
    parameters = BLOCK | {"regions": [{"vertices": TARGET}]} | parameters
    return jobrunner.apply(
        "eign",
        samples,
        parameters,
        interval_ms=interval_ms,
        delay_ms=delay_ms,
        headers=headers,
        seed=seed,
    )


def dead_words(dead):
    return {"StaCor": np.where(dead, 30000, 0)}


def drop_db(before, after):
    return 10 * np.log10(
        np.sum(np.square(before, dtype=float)) / np.sum(np.square(after, dtype=float))
    )
