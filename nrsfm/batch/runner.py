"""Running the jobs that an output folder does not hold yet."""

from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from pathlib import Path
from typing import Protocol

from nrsfm.batch.fingerprint import fingerprints
from nrsfm.batch.job import Job, Label, Outcome, Rows
from nrsfm.batch.store import Store


class Backend(Protocol):
    """Where jobs run: `Local` or `Cluster`."""

    def run(
        self, jobs: Sequence[Job], staging: Path, timeout: float | None
    ) -> Generator[tuple[Job, Outcome], None, None]: ...


class Run:
    """A suite's jobs, of which the store's earlier runs may have done some."""

    def __init__(self, jobs: Sequence[Job], store: Store) -> None:
        self._store = store
        self._fingerprints = fingerprints(jobs)
        self._outcomes = {
            label: store.finished(label, fingerprint)
            for label, fingerprint in self._fingerprints.items()
        }
        self.pending = [job for job in jobs if self._outcomes[job.label] is None]

    def finish(
        self, backend: Backend, timeout: float | None, on_done: Callable[[Label, Outcome], None]
    ) -> Rows:
        """Run the pending jobs, and return all rows in the suite's order."""
        if self.pending:
            with closing(backend.run(self.pending, self._store.staging, timeout)) as finished:
                for job, staged in finished:
                    outcome = self._store.commit(job.label, self._fingerprints[job.label], staged)
                    self._outcomes[job.label] = outcome
                    on_done(job.label, outcome)
        return {label: outcome for label, outcome in self._outcomes.items() if outcome}
