"""Runs one chain of piped programs: feeds the first, and watches what the last one writes."""

from __future__ import annotations

import os
import select
import termios
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from jobrunner.engine.programs.children import Child, Children
from jobrunner.files.sink import Bytes, Output

_TICK_SECONDS = 0.02

Feed = Callable[[Output], None]


class _UnwantedError(Exception):
    """The programs will read no more."""


class _Pipe:
    """The first program's standard input. It attends to the programs while it waits for room."""

    def __init__(self, descriptor: int, attend: Callable[[float], bool]) -> None:
        self._descriptor, self._attend = descriptor, attend
        os.set_blocking(descriptor, False)
        self._room = select.poll()
        self._room.register(descriptor, select.POLLOUT)

    def write(self, data: Bytes) -> None:
        """Send bytes, or raise an _UnwantedError once the programs have stopped reading."""
        view = memoryview(data)
        view = view.cast("B") if view.nbytes else view[:0]
        while view.nbytes:
            try:
                view = view[os.write(self._descriptor, view) :]
            except BlockingIOError:
                if not self._attend(0):
                    raise _UnwantedError from None
                self._room.poll(1000 * _TICK_SECONDS)
            except BrokenPipeError:
                raise _UnwantedError from None

    def patch(self, offset: int, data: bytes) -> bool:
        """Return False, since bytes that were sent cannot be changed."""
        return False


@contextmanager
def idle_terminal() -> Iterator[Path]:
    """Give a terminal on which every read ends at once, as the input of a program that has none.

    Some programs, such as sugeomcsv, make traces only if their standard input is a terminal.
    """
    with ExitStack() as stack:
        path = Path(os.devnull)
        with suppress(OSError, termios.error):  # a container may have no terminals to give
            for descriptor in os.openpty():
                stack.callback(os.close, descriptor)
            *flags, local, in_speed, out_speed, controls = termios.tcgetattr(descriptor)
            controls[termios.VMIN] = controls[termios.VTIME] = 0
            mode = [*flags, local & ~termios.ICANON, in_speed, out_speed, controls]
            termios.tcsetattr(descriptor, termios.TCSANOW, mode)
            path = Path(os.ttyname(descriptor))
        yield path


def run_chain(
    children: list[Child], stdin: Path | Feed, stdout: Path | None, watch: Callable[[], None]
) -> None:
    """Run the programs until all have ended or one has failed, and leave none running.

    `stdin` is a file, or writes into a pipe. `watch` is called now and then, and may raise.
    """
    with Children(children) as running, ExitStack() as feeding:

        def attend(seconds: float) -> bool:
            watch()
            return running.attend(seconds)

        with ExitStack() as handed_over:
            if isinstance(stdin, Path):
                reading = os.open(stdin, os.O_RDONLY | os.O_NOCTTY)
            else:
                reading, writing = os.pipe()
                feeding.callback(os.close, writing)
            handed_over.callback(os.close, reading)
            # For reading too, since susort sorts a file in place.
            output = stdout and handed_over.enter_context(stdout.open("w+b", buffering=0))
            running.start(reading, output.fileno() if output else None)
        if not isinstance(stdin, Path):
            with feeding, suppress(_UnwantedError):
                stdin(_Pipe(writing, attend))
        while attend(_TICK_SECONDS):
            pass
