"""Loops that numba compiles once, and that later runs load without importing numba.

Importing numba and reading its own cache costs every process half a second and 130 MB, which is
more than most jobs spend in the loop. So the machine code is kept instead, which loads in a
millisecond or two.

A kernel is a plain function of C-contiguous arrays, ints and floats, which may call other plain
functions. It writes its results into arrays that it is given: it returns nothing, allocates
nothing and raises nothing, and no index is checked. It runs without Python's lock. Its arithmetic
is never reordered or fused, so every processor gives the same bytes.
"""

from __future__ import annotations

import contextlib
import hashlib
import os
import tempfile
import threading
from array import array
from collections.abc import Callable, Iterator
from pathlib import Path
from types import FunctionType
from typing import Any, Generic, ParamSpec

import numpy as np

from jobrunner.dsp.machine_code import REAL, WHOLE, ArgumentKind, compile_kernel, load, processor
from jobrunner.version import __version__

Arguments = ParamSpec("Arguments")

_DIGEST_BYTES = hashlib.sha256().digest_size
_lock = threading.Lock()


class Choice:
    """Decides between a kernel and NumPy, for work to which both give the same bytes.

    A kernel takes seconds to compile on its first use, which a small job should be spared.
    """

    def __init__(self, credit: int) -> None:
        self.credit = credit
        """How many more samples NumPy may take before the work counts as large."""

    def expect(self, samples: int) -> None:
        """Take note of work to come, so that a large job has kernels from its first batch."""
        if samples >= self.credit:
            self.credit = 0

    def is_kernel(self, samples: int) -> bool:
        """Choose for work on so many samples, and count them."""
        self.credit -= samples
        return self.credit <= 0


choice = Choice(2**24)


class Kernel(Generic[Arguments]):
    """Decorates a function, which then runs as machine code. `python` is the function itself."""

    def __init__(self, function: Callable[Arguments, None]) -> None:
        self.python = function
        self._loaded: dict[tuple[ArgumentKind, ...], Callable[..., None]] = {}

    def __call__(self, *arguments: Arguments.args, **unused: Arguments.kwargs) -> None:
        """Run the kernel on positional arguments."""
        kinds = tuple(map(_kind_of, arguments))
        if kinds not in self._loaded:
            with _lock:
                self._loaded[kinds] = self._loaded.get(kinds) or self._load(kinds)
        addresses, whole, real = array("Q"), array("q"), array("d")
        given: Any
        for given, kind in zip(arguments, kinds, strict=True):
            if isinstance(given, np.ndarray):
                addresses.append(given.ctypes.data)
                whole.extend(given.shape)
            else:
                (real if kind is REAL else whole).append(given)
        self._loaded[kinds](addresses.tobytes(), whole.tobytes(), real.tobytes())

    def _load(self, kinds: tuple[ArgumentKind, ...]) -> Callable[..., None]:
        assert isinstance(self.python, FunctionType)
        functions = list(dict.fromkeys(_with_helpers(self.python)))
        recipe = repr([__version__, processor(), kinds, *map(_definition, functions)])
        name = f"{self.python.__name__}-{hashlib.sha256(recipe.encode()).hexdigest()[:24]}.kernel"
        code = _read_cached(name)
        if code is None:
            entry, code = compile_kernel(functions[0], functions[1:], kinds)
            if code is None:
                return entry
            _write_cached(name, code)
        return load(code)


def cache_folders() -> list[Path]:
    """List where machine code is kept: in the installation or, if that is read-only, at home."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    folders = [Path(__file__).parent / "__pycache__", Path(home) / "startjob"]
    return [folder for folder in folders if folder.is_absolute()]


def _kind_of(argument: object) -> ArgumentKind:
    if not isinstance(argument, np.ndarray):
        return REAL if isinstance(argument, float | np.floating) else WHOLE
    if not (argument.ndim and argument.flags.c_contiguous and argument.dtype.isnative):
        raise TypeError("a kernel takes only C-contiguous arrays in the machine's byte order")
    return (argument.dtype, argument.ndim)


def _globals_of(function: FunctionType) -> list[object]:
    return [function.__globals__.get(name) for name in function.__code__.co_names]


def _with_helpers(function: FunctionType) -> Iterator[FunctionType]:
    yield function
    for value in _globals_of(function):
        if isinstance(value, FunctionType):
            yield from _with_helpers(value)


def _definition(function: FunctionType) -> object:
    """Gather all that decides a function's machine code, with the constants that it names."""
    code = function.__code__
    constants = [value for value in _globals_of(function) if isinstance(value, float | int | tuple)]
    return code.co_code, code.co_consts, code.co_names, constants


def _read_cached(name: str) -> bytes | None:
    for folder in cache_folders():
        with contextlib.suppress(OSError):
            content = (folder / name).read_bytes()
            digest, code = content[:_DIGEST_BYTES], content[_DIGEST_BYTES:]
            if hashlib.sha256(code).digest() == digest:
                return code
    return None


def _write_cached(name: str, code: bytes) -> None:
    """Keep the code in the first folder that takes it. With none, the next run compiles again."""
    for folder in cache_folders():
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=folder) as beside:
                unfinished = Path(beside) / name
                unfinished.write_bytes(hashlib.sha256(code).digest() + code)
                unfinished.replace(folder / name)
            return
