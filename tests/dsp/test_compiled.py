import platform
import subprocess
import sys

import numpy as np
import pytest

from jobrunner.dsp import compiled, linking, machine_code
from jobrunner.dsp.compiled import Kernel
from jobrunner.dsp.lanes import LANES, zero_lanes

STEP = 2
LINKS_ITSELF = (sys.platform, platform.machine()) == ("linux", "x86_64")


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
    unwanted = {"numba", "numpy.ma", *["llvmlite"] * LINKS_ITSELF}
    check = f"assert not {unwanted} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", f"{script}; {check}"], check=True)


def damp(values, cleared):
    """This needs a constant, a function of the maths library, and memset."""
    for k in range(len(values)):
        values[k] = 2.5 * np.exp(values[k])
    for k in range(len(cleared)):
        cleared[k] = 0


@pytest.mark.parametrize("by_llvm", [False, True])
def test_either_linker_gives_working_code(compilations, monkeypatch, by_llvm):
    Kernel(damp)(np.ones(1), np.ones(1))
    linked = len(linking._images)
    if by_llvm:
        monkeypatch.setattr(linking, "_ABSOLUTE_ADDRESS", -1)  # as if it met an unknown kind
    values, cleared = np.arange(40.0), np.ones(999)
    Kernel(damp)(values, cleared)
    np.testing.assert_allclose(values, 2.5 * np.exp(np.arange(40.0)), rtol=1e-14)
    assert not cleared.any()
    assert len(linking._images) - linked == (LINKS_ITSELF and not by_llvm)


def test_an_object_file_of_another_system_is_left_to_llvm():
    with pytest.raises(linking.UnsupportedError):
        linking.link(b"\xcf\xfa\xed\xfe" + bytes(200), "kernel")


def test_code_for_another_processor_is_not_used(compilations, monkeypatch):
    scaled()
    monkeypatch.setattr(compiled, "processor", lambda: (*machine_code.processor(), "another"))
    scaled()
    assert len(compilations) == 2


def mix(a, b, out):
    for k in range(len(out)):
        out[k] = (1 - a[k] * b[k]) / (a[k] + 2.5) & (a[k] > b[k])


def test_lanes_round_as_single_numbers_do():
    (a, x), (b, y), (out, result) = (zero_lanes(50) for _ in range(3))
    x[:], y[:] = np.random.default_rng(0).normal(size=(2, 50, LANES))
    x[3, 2] = np.nan
    Kernel(mix)(a, b, out)
    np.testing.assert_array_equal(result, np.where(x > y, (1 - x * y) / (x + 2.5), 0))


def test_numpy_does_the_work_until_a_kernel_would_have_paid():
    choice = compiled.Choice(100)
    assert [choice.is_kernel(count) for count in (60, 0, 60, 0)] == [False, False, True, True]


@pytest.mark.parametrize(("expected", "is_kernel"), [(99, False), (100, True)])
def test_a_job_that_is_known_to_be_large_has_kernels_at_once(expected, is_kernel):
    choice = compiled.Choice(100)
    choice.expect(expected)
    assert choice.is_kernel(1) == is_kernel
