"""Real startjob processes, for the tests in which signals, pipes and limits are the point."""

import os
import subprocess
import sys
import time
from contextlib import contextmanager

COMMAND = [sys.executable, "-m", "jobrunner"]
PATIENCE_S = 60


def run(*arguments, cwd, env=None, status=0, **options):
    done = subprocess.run(
        [*COMMAND, *map(str, arguments)],
        cwd=cwd,
        env=os.environ | (env or {}),
        capture_output=True,
        timeout=PATIENCE_S,
        **options,
    )
    done.stderr = done.stderr.decode(errors="replace")
    assert done.returncode == status, done.stderr + done.stdout[-2000:].decode(errors="replace")
    assert "Traceback" not in done.stderr
    return done


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@contextmanager
def held(*arguments, cwd, fifo, first_bytes, **options):
    """A run that has taken `first_bytes` from a named pipe, and the pipe, which is still open."""
    os.mkfifo(fifo)
    command = [*COMMAND, *map(str, arguments)]
    with subprocess.Popen(command, cwd=cwd, stderr=subprocess.PIPE, text=True, **options) as child:
        try:
            with _open_once_read(fifo, child) as pipe:
                pipe.write(first_bytes)
                pipe.flush()
                yield child, pipe
        finally:
            child.kill()
            fifo.unlink()


def _open_once_read(fifo, child):
    """A plain open would wait for ever if the child died first."""
    deadline = time.monotonic() + PATIENCE_S
    while True:
        try:
            descriptor = os.open(fifo, os.O_WRONLY | os.O_NONBLOCK)
        except OSError:
            assert child.poll() is None, child.stderr.read()
            assert time.monotonic() < deadline
            time.sleep(0.01)
        else:
            os.set_blocking(descriptor, True)
            return os.fdopen(descriptor, "wb")
