"""Which programs are piped together, and what must have happened before each starts."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator

from jobrunner.engine.files import Files
from jobrunner.engine.programs.arguments import named_paths
from jobrunner.steps.program import Program


class ProgramOrder:
    """The places of a job's outside programs among its steps and files."""

    def __init__(self, files: Files) -> None:
        self._files, self._calls = files, files.job.calls
        self.steps = {i: c.step for i, c in enumerate(self._calls) if isinstance(c.step, Program)}
        self.takers = Counter(source for call in self._calls for source in call.inputs)
        """How many steps take the traces of each."""
        self.piped = set(filter(self._is_piped, self.steps))
        """The programs that read straight from the program before them."""
        self._named = {
            index: set(map(files.real, named_paths(step.folder, step.arguments)))
            for index, step in self.steps.items()
        }

    def chain(self, first: int) -> list[int]:
        """List a program and those that are piped after it."""
        chain = [first]
        while chain[-1] + 1 in self.piped:
            chain.append(chain[-1] + 1)
        return chain

    def namers(self, path: str) -> list[int]:
        """List the programs whose arguments name a file. Any of them may read it or write it."""
        return [index for index, named in self._named.items() if self._files.real(path) in named]

    def waits(self) -> Iterator[tuple[int, int]]:
        """Pair steps with the earlier ones that must have ended.

        Nothing tells which files a program uses, so it waits for all that could write one.
        """
        writers: list[int] = []
        for index, call in enumerate(self._calls if self.steps else ()):
            if index not in self.steps:
                namers = (each for path in call.paths() for each in self.namers(path))
                yield from ((index, each) for each in namers if each < index)
            elif index not in self.piped:
                yield from ((index, each) for each in writers)
                writers = []
            if index in self.steps or call.step.writes():
                writers.append(index)

    def _is_piped(self, index: int) -> bool:
        before = self.steps.get(index - 1)
        if before is None or self._calls[index].inputs != (index - 1,):
            return False
        found = [self._files.job.programs.find(s.command[0]) for s in (before, self.steps[index])]
        forms = {each and (each.format, each.byte_order) for each in found}
        return len(forms) == 1 and self.takers[index - 1] == 1 and not before.writes()
