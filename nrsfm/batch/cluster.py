"""Running jobs on the workers of a dask scheduler."""

import logging
from collections.abc import Callable, Generator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from nrsfm.batch.job import Job, Outcome
from nrsfm.batch.worker import run_isolated, stop_idle
from nrsfm.core.errors import InputError
from nrsfm.version import __version__

CONNECT_SECONDS = 10


@dataclass(frozen=True)
class Cluster:
    """Runs one job on each thread of each worker. Dask hands a lost worker's jobs to the others."""

    address: str
    warn: Callable[[str], None]

    def run(
        self, jobs: Sequence[Job], staging: Path, timeout: float | None
    ) -> Generator[tuple[Job, Outcome], None, None]:
        """Each job with its outcome, as they finish. Closing the generator ends those running."""
        with self._connect() as client:
            from distributed import as_completed

            if not client.nthreads():
                self.warn(f"{self.address} has no workers yet; waiting for one")
            shared = {"staging": staging, "timeout": timeout, "version": __version__}
            futures = client.map(_run_on_worker, list(jobs), pure=False, **shared)
            waiting = dict(zip(futures, jobs, strict=True))
            for future in as_completed(futures):
                outcome = self._outcome(future)
                yield waiting.pop(future), outcome
                # Otherwise dask would compute it again if the worker that holds it were lost.
                future.release()
            # Idle children leave by themselves too, so a worker that is gone is no failure.
            with suppress(OSError):
                client.run(stop_idle, on_error="ignore")

    def _connect(self) -> Any:
        try:
            from distributed import Client
        except ImportError:
            raise InputError("--scheduler needs dask; install nrsfm[cluster]") from None
        # The client logs a traceback for each fault that is reported here in one line.
        logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
        try:
            return Client(self.address, timeout=CONNECT_SECONDS)
        except (OSError, ValueError, TypeError):
            raise InputError(
                f"no dask scheduler answers at '{self.address}'; give the address that "
                "`dask scheduler` prints, such as tcp://127.0.0.1:8786"
            ) from None

    def _outcome(self, future: Any) -> Outcome:
        try:
            return future.result()
        except Exception as error:
            if future.status != "error":
                raise ConnectionError(
                    f"lost the scheduler at {self.address}; run again to do the remaining jobs"
                ) from error
            return Outcome(message=f"the dask worker failed: {type(error).__name__}: {error}")


def _run_on_worker(job: Job, staging: Path, timeout: float | None, version: str) -> Outcome:
    from distributed import get_worker

    if version != __version__:
        return Outcome(message=f"the dask worker has nrsfm {__version__}; install {version} there")
    if not staging.is_dir():
        return Outcome(message="the dask worker cannot see the output folder; use a shared one")
    worker = get_worker()
    task = worker.state.tasks[worker.get_current_task()]
    # Dask cannot stop a running thread when the client goes away; it only marks the task.
    return run_isolated(job, staging, timeout, cancelled=lambda: task.state == "cancelled")
