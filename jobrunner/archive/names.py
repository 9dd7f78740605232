"""Plain names for a run's files, whatever the job called them."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator
from itertools import count

_LONGEST_NAME = 100


class Names:
    """Hands out names that stay inside their folder and differ on any file system."""

    def __init__(self) -> None:
        self._taken: set[str] = set()
        self._numbers: defaultdict[str, Iterator[int]] = defaultdict(lambda: count(1))

    def new(self, folder: str, path: str) -> str:
        """Return a name in `folder` that is like that of `path`.

        >>> names = Names()
        >>> [names.new("in", path) for path in ("../line 1.sgy", "/x/LINE_1.sgy", "..")]
        ['in/line_1.sgy', 'in/LINE_1-2.sgy', 'in/unnamed']
        """
        plain = re.sub(r"[^\w.=+-]+", "_", path.rpartition("/")[2], flags=re.ASCII)
        stem, dot, extension = (plain[-_LONGEST_NAME:].strip(".-") or "unnamed").partition(".")
        numbers = self._numbers[f"{folder}/{stem}{dot}{extension}".lower()]
        numbered = (f"{folder}/{stem}{f'-{n}' * (n > 1)}{dot}{extension}" for n in numbers)
        name = next(each for each in numbered if each.lower() not in self._taken)
        self._taken.add(name.lower())
        return name
