import numpy as np
import pytest

import jobrunner
from jobrunner.errors import JobError

HEADERS = {"offset": [-100, 0, 100, 200], "StaCor": [[7, 7, 7, 7], [7, 7, 7, 30000]]}


def kill(**parameters):
    samples = np.ones((2, 4, 3), np.float32)
    return jobrunner.apply("kill", samples, parameters, interval_ms=4, headers=HEADERS)


@pytest.mark.parametrize(
    ("parameters", "rows"),
    [
        ({"traces": [1, 3]}, [0, 2, 4, 6]),
        ({"last_record": 1}, [0, 1, 2, 3]),
        ({"first_record": 2, "first_trace": 2, "last_trace": 3}, [5, 6]),
        ({"where": "offset", "min": 0, "max": 100, "traces": [1, 2]}, [1, 5]),
    ],
)
def test_traces_that_meet_every_condition_die(parameters, rows):
    out = kill(**parameters)
    statics = [30000 if row in (*rows, 7) else 7 for row in range(8)]
    assert out.headers["StaCor"].ravel().tolist() == statics
    assert np.flatnonzero(~out.samples.any(axis=-1)).tolist() == rows


def test_killing_nothing_is_warned_of():
    assert "none was killed" in kill(traces=[9]).warnings[0]


@pytest.mark.parametrize(
    ("parameters", "expected"),
    [
        ({}, "would kill every trace"),
        ({"min": 0}, "min needs a header word"),
        ({"where": "offset"}, "needs min, max or both"),
        ({"where": "offset", "min": 2, "max": 1}, "lies before"),
        ({"where": "Horz01", "min": 1}, "no header word Horz01"),
        ({"rs": 2}, 'no parameter "rs"'),
    ],
)
def test_refusals(parameters, expected):
    with pytest.raises(JobError, match=expected):
        kill(**parameters)
