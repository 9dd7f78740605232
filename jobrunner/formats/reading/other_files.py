"""Files that are often taken for trace files, so that a refusal can say what they are."""

from __future__ import annotations

import re

_UNPACK = "; unpack it first"
_CONVERT = ", which startjob does not read; convert it to SEG-Y first"

# SEG-D begins with a file number and a format code, each four decimal digits in two bytes.
_SEGD_CODES = rb"[\x00\x80\x90][\x15\x22\x24\x36\x38\x42\x44\x48\x58\x80]"
_DECIMAL_BYTE = b"[" + re.escape(bytes(16 * (n // 10) + n % 10 for n in range(100))) + b"]"

_KINDS = {
    rb"PK\x03\x04": "a zip archive" + _UNPACK,
    rb"\x1f\x8b\x08": "compressed with gzip twice" + _UNPACK,
    rb"BZh": "compressed with bzip2" + _UNPACK,
    rb"\xfd7zXZ": "compressed with xz" + _UNPACK,
    rb"\x28\xb5\x2f\xfd": "compressed with zstd" + _UNPACK,
    rb".{257}ustar": "a tar archive" + _UNPACK,
    rb"version https://git-lfs": "a Git LFS pointer; fetch the file that it stands for",
    rb"(?!\0\0\0)(\xff\xff|%s{2})%s" % (_DECIMAL_BYTE, _SEGD_CODES): "SEG-D" + _CONVERT,
    rb"[ \d]{4}SD\d\.\d": "SEG-D" + _CONVERT,
    rb"[ \d]{6}[DRQM][ \0]|MS\x03": "miniSEED" + _CONVERT,
    rb"\x89HDF\r\n": "HDF5" + _CONVERT,
    rb"CDF[\x01\x02\x05]": "netCDF" + _CONVERT,
    rb"VBS\0": "ZGY" + _CONVERT,
    rb"\x93NUMPY": "a NumPy array; jobrunner.write makes a trace file of one",
    rb"\x89PNG|%PDF-": "a picture or a document, and holds no traces",
}


def other_file_kind(start: bytes) -> str | None:
    """Say what a file that begins with these bytes is, and what to do, to follow "it is"."""
    return next((kind for mark, kind in _KINDS.items() if re.match(mark, start, re.DOTALL)), None)
