"""The report's name, and listing names in STARTJOB's manner, from the process and its parent."""

from __future__ import annotations

import os
from collections.abc import Callable
from itertools import count
from pathlib import Path

REPORT_NAME = "report.html"
COMPARISON_NAME = "compare.html"


def standard_name(program: str) -> str:
    """Name a step's listing, as in EIGN.123.456."""
    return f"{program.upper()}.{os.getpid() % 1000:03}.{os.getppid() % 1000:03}"


def short_name(program: str) -> str:
    """Name the listing of a single program that is run without -L, as in EI.12345.67890."""
    return f"{program[:2].upper()}.{os.getpid() % 100_000:05}.{os.getppid() % 100_000:05}"


def claim(
    path: Path,
    create: Callable[[Path], None] = lambda p: p.touch(exist_ok=False),
    first_number: int = 1,
) -> Path:
    """Create `path` or, if that is taken, `path`.2, .3 and so on. Safe against other runs."""
    numbers = count(first_number)
    candidates = (path.with_name(f"{path.name}.{n}") if n > 1 else path for n in numbers)
    while True:
        try:
            create(candidate := next(candidates))
        except FileExistsError:
            continue
        return candidate
