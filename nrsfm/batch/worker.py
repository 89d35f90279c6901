"""Jobs run in child processes, so that a crash or a hang costs one row and nothing else.

Threads of the local run and threads of a dask worker both call `run_isolated`. A child serves one
job after another, since starting one costs more than a small job. It ends as soon as its standard
input closes, which the system sees to even if the parent is killed outright.
"""

import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import IO, Any

from nrsfm.batch.job import Job, Outcome
from nrsfm.core.threads import ONE_THREAD

# A dask worker lives on after a run that was killed, so its children must leave by themselves.
IDLE_SECONDS = 10.0
_POLL_SECONDS = 0.1
_STARTED = "started"


class _Child:
    def __init__(self, plugins: object) -> None:
        self.plugins = plugins
        # The child finds the same packages as this process, whatever its working folder holds.
        environment = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)}
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=environment | ONE_THREAD,
        )
        assert self.process.stdin and self.process.stdout
        self.requests = self.process.stdin
        self.replies = _receive(self.process.stdout, at_end=self.process.wait)

    def accepts(self, job: Job, staging: Path) -> bool:
        """Hand over a job, and wait until the child has loaded its libraries and begins."""
        if job.plugins != self.plugins:
            # What a plug-in has done to a process cannot be undone.
            return False
        with suppress(BrokenPipeError):
            _send(self.requests, (job, staging))
        return self.replies.get() == _STARTED

    def outcome(self, timeout: float | None, cancelled: Callable[[], bool]) -> Outcome:
        started = time.monotonic()
        while True:
            left = float("inf") if timeout is None else started + timeout - time.monotonic()
            try:
                reply = self.replies.get(timeout=max(0.0, min(left, _POLL_SECONDS)))
            except Empty:
                if left > 0 and not cancelled():
                    continue
                self.stop()
                message = "cancelled" if left > 0 else f"timed out after {timeout:g} s"
            else:
                if reply is not None:
                    return reply
                message = self.cause_of_death()
            return Outcome(seconds=time.monotonic() - started, message=message)

    def cause_of_death(self) -> str:
        status = self.process.wait()
        self.stop()
        if status >= 0:
            return f"the job's process crashed with exit status {status}"
        return f"the job's process was ended by signal {-status} ({signal.strsignal(-status)})"

    def stop(self) -> None:
        self.process.kill()
        self.process.wait()
        with suppress(BrokenPipeError):
            self.requests.close()


_idle: SimpleQueue[_Child] = SimpleQueue()


def run_isolated(
    job: Job, staging: Path, timeout: float | None, cancelled: Callable[[], bool]
) -> Outcome:
    """Run a job in a child process, which is killed at the time limit or once `cancelled()`."""
    for child in iter(_take_idle, None):
        if child.accepts(job, staging):
            break
        child.stop()
    else:
        child = _Child(job.plugins)
        if not child.accepts(job, staging):
            return Outcome(message=child.cause_of_death())
    outcome = child.outcome(timeout, cancelled)
    if child.process.returncode is None:
        _idle.put(child)
    return outcome


def stop_idle() -> None:
    """End the children that are waiting for a job."""
    for child in iter(_take_idle, None):
        child.stop()


def _take_idle() -> _Child | None:
    try:
        return _idle.get_nowait()
    except Empty:
        return None


def _send(stream: IO[bytes], message: object) -> None:
    stream.write(pickle.dumps(message))
    stream.flush()


def _receive(stream: IO[bytes], at_end: Callable[[], object]) -> SimpleQueue[Any]:
    """A queue that fills with the messages of our own other process, and ends with None."""
    messages: SimpleQueue[Any] = SimpleQueue()

    def forward() -> None:
        try:
            with stream, suppress(EOFError, pickle.UnpicklingError):
                while True:
                    messages.put(pickle.load(stream))
        finally:
            messages.put(None)
            at_end()

    threading.Thread(target=forward, daemon=True).start()
    return messages


def _private_pipes() -> tuple[IO[bytes], IO[bytes]]:
    """Take the pipes to the parent away from the standard streams.

    What a library prints must not mix with the replies. And on Windows, loading SciPy's libraries
    touches standard input, which deadlocks while a thread waits on that pipe (numpy issue 24290).
    """
    pipes = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    with Path(os.devnull).open("rb") as nothing:
        os.dup2(nothing.fileno(), 0)
    os.dup2(2, 1)
    if sys.platform == "win32":
        import ctypes
        import msvcrt

        # A library with a C runtime of its own asks Windows for the handle, not our runtime.
        standard_input = -10
        ctypes.windll.kernel32.SetStdHandle(
            standard_input, ctypes.c_void_p(msvcrt.get_osfhandle(0))
        )
    return pipes


def _serve() -> None:
    # Ctrl-C reaches the whole process group, and the parent decides what follows.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    incoming, replies = _private_pipes()
    requests = _receive(incoming, at_end=lambda: os._exit(0))
    from nrsfm.batch.execution import execute, import_libraries

    with suppress(Empty, BrokenPipeError):
        while request := requests.get(timeout=IDLE_SECONDS):
            job, staging = request
            import_libraries(job)
            _send(replies, _STARTED)
            _send(replies, execute(job, staging))
    os._exit(0)


if __name__ == "__main__":
    _serve()
