import subprocess
import sys

import numpy as np
import pytest

from jobrunner.dsp import compiled
from jobrunner.dsp.compiled import Kernel

STEP = 2


def scale(values, factor, count):
    for k in range(0, count, STEP):
        values[k] *= factor


@pytest.fixture
def compilations(tmp_path, monkeypatch):
    """The kernels compiled so far, where the first cache folder cannot be made."""
    (tmp_path / "installation").touch()
    folders = [tmp_path / "installation" / "__pycache__", tmp_path / "home"]
    monkeypatch.setattr(compiled, "cache_folders", lambda: folders)
    done, compile_kernel = [], compiled.compile_kernel
    monkeypatch.setattr(
        compiled, "compile_kernel", lambda *given: done.append(given) or compile_kernel(*given)
    )
    return done


def scaled():
    values = np.ones(5)
    Kernel(scale)(values, 2.5, 4)
    return values.tolist()


def test_code_is_kept_until_it_is_damaged_or_out_of_date(compilations, tmp_path, monkeypatch):
    assert scaled() == scaled() == [2.5, 1, 2.5, 1, 1]
    assert len(compilations) == 1

    (kept,) = (tmp_path / "home").iterdir()
    kept.write_bytes(kept.read_bytes()[:-9])
    assert scaled() == [2.5, 1, 2.5, 1, 1]
    assert len(compilations) == 2

    monkeypatch.setitem(globals(), "STEP", 3)
    scaled()
    assert len(compilations) == 3


def test_an_array_with_gaps_is_refused():
    with pytest.raises(TypeError, match="C-contiguous"):
        Kernel(scale)(np.ones(8)[::2], 2.5, 4)


def test_a_later_run_does_not_import_numba():
    script = (
        "import sys, jobrunner; "
        "jobrunner.apply('nmo', [[1.0] * 9], {'velocities': 2000}, interval_ms=2)"
    )
    exec(script, {})
    subprocess.run(
        [sys.executable, "-c", f"{script}; assert 'numba' not in sys.modules"], check=True
    )


def test_numpy_does_the_work_until_a_kernel_would_have_paid():
    choice = compiled.Choice(100)
    assert [choice.is_kernel(count) for count in (60, 0, 60, 0)] == [False, False, True, True]
