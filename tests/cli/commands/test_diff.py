from pathlib import Path

import numpy as np

from tests.formats.making import segy_bytes, su_bytes


def test_exit_status_and_findings(cli):
    Path("a").write_bytes(segy_bytes(np.array([[1.0, 100]])))
    Path("same").write_bytes(su_bytes(np.array([[1.0, 100]])))
    Path("near").write_bytes(su_bytes(np.array([[1.5, 100]])))
    assert cli("diff", "a", "same").returncode == 0
    result = cli("diff", "a", "near")
    assert result.returncode == 1
    assert "record 1, trace 1, sample 1: 1 and 1.5 (0.005 of the peak" in result.stdout
    assert cli("diff", "a", "near", "--tolerance", "0.01").returncode == 0
    assert cli("diff", "a", "near", "--tolerance", "nan").returncode == 2
    assert cli("diff", "a", "absent").returncode == 2
