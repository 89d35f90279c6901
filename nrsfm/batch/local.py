"""Running jobs on this machine."""

import threading
from collections.abc import Generator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import dataclass
from pathlib import Path

from nrsfm.batch.job import Job, Outcome
from nrsfm.batch.worker import run_isolated, stop_idle
from nrsfm.core.threads import cores


@dataclass(frozen=True)
class Local:
    """Runs `processes` jobs at a time, or one for each core."""

    processes: int | None = None

    def run(
        self, jobs: Sequence[Job], staging: Path, timeout: float | None
    ) -> Generator[tuple[Job, Outcome], None, None]:
        """Each job with its outcome, as they finish. Closing the generator ends those running."""
        cancelled = threading.Event()
        threads = ThreadPoolExecutor(self.processes or cores())
        try:
            futures = {
                threads.submit(run_isolated, job, staging, timeout, cancelled.is_set): job
                for job in jobs
            }
            for future in as_completed(futures):
                yield futures[future], future.result()
        finally:
            cancelled.set()
            threads.shutdown(cancel_futures=True)
            stop_idle()
