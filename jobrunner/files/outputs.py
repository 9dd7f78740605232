"""Output files, which appear under their names whole or not at all."""

from __future__ import annotations

import fcntl
import os
import re
import shutil
import stat
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from jobrunner.errors import StartjobError, system_reason
from jobrunner.files.hashing import Hasher, hash_file
from jobrunner.files.sink import Bytes
from jobrunner.signals import uninterrupted

_TEMPORARY = re.compile(r"\.startjob-([0-9a-f]{16})\.(.+)")
_LOCKED_SUFFIX = "tmp"


class PipeClosedError(StartjobError):
    """The program that read our output has gone, as `head` does."""


class FileOutput:
    """Bytes on their way to an open file, hashed as they pass."""

    def __init__(self, descriptor: int, name: str, hasher: Hasher | None = None) -> None:
        self.name = name
        self.size = 0
        self._descriptor = descriptor
        self._hasher = hasher

    def write(self, data: Bytes) -> None:
        view = memoryview(data)
        if not view.nbytes:
            return
        view = view.cast("B")
        if self._hasher:
            self._hasher.update(view)
        self.size += len(view)
        with writing(self.name):
            while view:
                view = view[os.write(self._descriptor, view) :]

    def patch(self, offset: int, data: bytes) -> bool:
        return False

    def sha256(self) -> str | None:
        return self._hasher.hexdigest() if self._hasher else None

    def close(self) -> None:
        descriptor, self._descriptor = self._descriptor, -1
        if descriptor >= 0:
            with writing(self.name):  # a network file system may report a full disk only now
                os.close(descriptor)

    def discard(self) -> None:
        with suppress(StartjobError):
            self.close()
        if self._hasher:
            self._hasher.close()


class StagedOutput(FileOutput):
    """A temporary file beside its target. A lock on it tells other runs that it is in use."""

    def __init__(self, target: Path, name: str, hasher: Hasher | None = None) -> None:
        self.target = target
        with writing(name):
            self.path, self._lock = _locked_temporary(target.parent)
            super().__init__(os.open(self.path, os.O_WRONLY), name, hasher)
        self._hashing = hasher is not None
        self._sha256: str | None = None

    def beside(self, suffix: str) -> Path:
        """A name for another temporary file, which this one's lock also protects."""
        return self.path.with_suffix("." + suffix)

    def patch(self, offset: int, data: bytes) -> bool:
        with writing(self.name):
            os.pwrite(self._descriptor, data, offset)
        if self._hasher:
            self._hasher.close()
        self._hasher = None
        return True

    def filled_elsewhere(self, size: int, sha256: str) -> None:
        """Workers have written the file."""
        self.size, self._sha256 = size, sha256

    def sha256(self) -> str | None:
        if self._hashing and self._sha256 is None:
            self._sha256 = super().sha256() or hash_file(self.path)[1]
        return self._sha256

    def discard(self) -> None:
        super().discard()
        if self._lock >= 0:
            with suppress(OSError):
                for path in self.path.parent.glob(self.path.stem + ".*"):
                    path.unlink(missing_ok=True)
            os.close(self._lock)
            self._lock = -1


@contextmanager
def writing(name: str) -> Iterator[None]:
    """Turns the system's complaints into ours."""
    try:
        yield
    except BrokenPipeError:
        raise PipeClosedError(f"the program reading {name} closed the pipe") from None
    except OSError as error:
        reason = system_reason(error)
        raise StartjobError(
            f"cannot write {name}: {reason}; mend that, or write elsewhere"
        ) from None


def commit(outputs: Sequence[StagedOutput]) -> None:
    """Move all the outputs into place or, if one cannot be moved, put the older files back."""
    with uninterrupted():
        moved: list[tuple[StagedOutput, bool]] = []
        try:
            for output in outputs:
                with writing(output.name):
                    existed = output.target.exists()
                    if existed:
                        _inherit_from_older(output, keep=output is not outputs[-1])
                    output.path.replace(output.target)
                moved.append((output, existed))
        except StartjobError:
            for output, existed in moved:
                with suppress(OSError):
                    if existed:
                        output.beside("old").replace(output.target)
                    else:
                        output.target.unlink()
            raise


def _inherit_from_older(output: StagedOutput, keep: bool) -> None:
    with suppress(OSError):  # not every file system has modes or links
        shutil.copymode(output.target, output.path)
    if keep:
        with suppress(OSError):
            os.link(output.target, output.beside("old"))


@contextmanager
def whole_file(target: Path, name: str | None = None) -> Iterator[Path]:
    """A temporary path to write to, which becomes `target` if the block ends well."""
    name = name or f'"{target}"'
    if is_device(target):
        with writing(name):
            yield target
        return
    clear_leftovers(target.resolve().parent)
    output = StagedOutput(target.resolve(), name)
    try:
        with writing(name):
            yield output.path
        output.close()
        commit([output])
    finally:
        output.discard()


def save(target: Path, content: bytes, executable: bool = False) -> None:
    """A small file, whole or not at all, in a folder that is made if need be."""
    with writing(f'"{target}"'):
        try:
            target.parent.mkdir(parents=True, exist_ok=True)
        except FileExistsError:
            message = f'cannot write "{target}": "{target.parent}" is not a folder'
            raise StartjobError(message) from None
    with whole_file(target) as temporary:
        temporary.write_bytes(content)
        if executable:
            mode = temporary.stat().st_mode
            temporary.chmod(mode | (mode & 0o444) >> 2)  # for whoever may read it


def is_device(path: Path) -> bool:
    """A device or named pipe, which is written directly, since it cannot be replaced."""
    if re.fullmatch(r"/dev/(stdout|stderr|fd/\d+)|/proc/self/fd/\d+", str(path)):
        return True
    try:
        mode = path.stat().st_mode
    except (OSError, ValueError):
        return False
    return not stat.S_ISREG(mode) and not stat.S_ISDIR(mode)


def clear_leftovers(folder: Path) -> None:
    """Delete the temporary files of runs that were killed."""
    with suppress(OSError):
        for path in [path for path in folder.iterdir() if _TEMPORARY.fullmatch(path.name)]:
            with suppress(OSError):
                _delete_unless_locked(path, path.with_suffix("." + _LOCKED_SUFFIX))


def _delete_unless_locked(path: Path, lock: Path) -> None:
    try:
        descriptor = os.open(lock, os.O_RDWR | os.O_NONBLOCK)
    except FileNotFoundError:
        path.unlink()
        return
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        path.unlink()
    finally:
        os.close(descriptor)


def _locked_temporary(folder: Path) -> tuple[Path, int]:
    while True:
        path = folder / f".startjob-{os.urandom(8).hex()}.{_LOCKED_SUFFIX}"
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o666)
        with suppress(OSError):  # where there are no locks, nobody can lock it to clear it either
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        if path.exists():  # else another run cleared it just before we locked it
            return path, descriptor
        os.close(descriptor)
