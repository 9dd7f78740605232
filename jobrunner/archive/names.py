"""Plain names for a run's files, whatever the job called them."""

from __future__ import annotations

import re
from itertools import count

_LONGEST_NAME = 100


class Names:
    """Hands out names that stay inside their folder and differ on any file system."""

    def __init__(self) -> None:
        self._taken: set[str] = set()

    def new(self, folder: str, path: str) -> str:
        """
        >>> names = Names()
        >>> [names.new("in", path) for path in ("../line 1.sgy", "/x/LINE_1.sgy", "..")]
        ['in/line_1.sgy', 'in/LINE_1-2.sgy', 'in/unnamed']
        """
        plain = re.sub(r"[^\w.=+-]+", "_", path.rpartition("/")[2], flags=re.ASCII)
        stem, dot, extension = (plain[-_LONGEST_NAME:].strip(".-") or "unnamed").partition(".")
        numbered = (f"{folder}/{stem}{f'-{n}' * (n > 1)}{dot}{extension}" for n in count(1))
        name = next(each for each in numbered if each.lower() not in self._taken)
        self._taken.add(name.lower())
        return name
