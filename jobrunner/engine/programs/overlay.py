"""A stand-in for a program's folder, in which some names lead to other files.

An output of this run is not yet under its name, and a replay's inputs are in the unpacked archive.
A program must find them by the arguments that it was given, which are left as they are: "cdp"
may be a file or a header word, and USP programs copy their arguments into their output.
"""

from __future__ import annotations

import os
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path


@contextmanager
def overlaid(folder: Path, files: Mapping[str, Path], root: Path) -> Iterator[Path]:
    """Give a folder under `root` that is like `folder`, but for `files`, by their relative names.

    What the program makes there is moved to the real folder at the end.
    """
    links = {Path(os.path.normpath(folder / name)): file for name, file in files.items()}
    # Every folder that a name passes through must be a real one, for ".." to lead back.
    passed = {Path(os.path.normpath(folder / up)) for name in files for up in Path(name).parents}
    top = Path(os.path.commonpath(passed))
    copies = {real: root / real.relative_to(top) for real in passed}
    for copy in copies.values():
        copy.mkdir(parents=True, exist_ok=True)
    for real in copies:
        with suppress(OSError):  # a replay has no such folder
            links = {path: path for path in real.iterdir() if path not in copies} | links
    for path, file in links.items():
        (copies[path.parent] / path.name).symlink_to(file.absolute())
    try:
        yield copies[folder]
    finally:
        for real, copy in copies.items():
            for made in [path for path in copy.iterdir() if not path.is_symlink()]:
                if real / made.name not in copies:
                    real.mkdir(parents=True, exist_ok=True)
                    shutil.move(made, real / made.name)
        shutil.rmtree(root, ignore_errors=True)
