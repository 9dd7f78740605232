"""Ctrl-C and SIGTERM as an exception, so that a stopped run tidies up like a failed one."""

from __future__ import annotations

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType

_STOPPING = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


class Interrupted(KeyboardInterrupt):
    """A signal has stopped the run."""

    def __init__(self, number: int) -> None:
        super().__init__(number)
        self.number = number


def signal_number(interrupt: KeyboardInterrupt) -> int:
    """Return the number of the signal behind an interrupt."""
    return interrupt.number if isinstance(interrupt, Interrupted) else signal.SIGINT


@contextmanager
def interruptible() -> Iterator[None]:
    """Raise `Interrupted` at the first signal, and ignore later ones so that tidying can end."""
    caught = False

    def stop(number: int, frame: FrameType | None) -> None:
        nonlocal caught
        if not caught:
            caught = True
            raise Interrupted(number)

    with _handled_by(stop):
        yield


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Ignore signals where stopping would do more harm, as while outputs move into place."""
    with _handled_by(lambda number, frame: None):
        yield


@contextmanager
def _handled_by(handler: Callable[[int, FrameType | None], None]) -> Iterator[None]:
    in_main_thread = threading.current_thread() is threading.main_thread()
    # A signal that we were started deaf to, as under nohup, stays ignored.
    numbers = [n for n in _STOPPING if signal.getsignal(n) not in (signal.SIG_IGN, None)]
    earlier = {number: signal.signal(number, handler) for number in numbers if in_main_thread}
    try:
        yield
    finally:
        for number, old_handler in earlier.items():
            signal.signal(number, old_handler)
