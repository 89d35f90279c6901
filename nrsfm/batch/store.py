"""The output folder: result files, and the journal that lets a run resume.

Workers write into a staging folder. Only the run that holds the lock moves a file into place, and
then adds a line to the journal with the job's fingerprint and the file's checksum. A kill at any
moment therefore leaves whole files, and at worst a torn last line, whose job is done again.
"""

import hashlib
import json
import os
import re
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import IO, Any

from nrsfm.batch.fingerprint import file_digest
from nrsfm.batch.job import Label, Outcome
from nrsfm.batch.reports import is_report
from nrsfm.batch.saving import SAVED
from nrsfm.core.errors import InputError

_JOURNAL = ".journal"
_RESULTS = "results"


class Store:
    """An output folder that this process has locked."""

    def __init__(self, folder: Path, journal: IO[str]) -> None:
        self.folder = folder
        self.staging = folder / ".staging"
        self._journal = journal
        self._entries: dict[str, Any] = {}
        journal.seek(0)
        line = "\n"
        for line in journal:
            with suppress(ValueError, TypeError, KeyError):
                entry = json.loads(line)
                outcome = Outcome(**entry["outcome"])
                self._entries[outcome.result] = entry["fingerprint"], entry["checksum"], outcome
        if not line.endswith("\n"):
            journal.write("\n")

    def finished(self, label: Label, fingerprint: str) -> Outcome | None:
        """The outcome of an earlier run of the same job, if its result file is as it was left."""
        name = _result_name(label)
        known, checksum, outcome = self._entries.get(name, (None, None, None))
        unchanged = known == fingerprint and checksum == file_digest(self.folder / name)
        return outcome if unchanged else None

    def commit(self, label: Label, fingerprint: str, outcome: Outcome) -> Outcome:
        """Move a job's staged result into place, and return the outcome under that name."""
        name = _result_name(label)
        path = self.folder / name
        if not outcome.ok:
            # What an earlier run left here belongs to another input or config.
            path.unlink(missing_ok=True)
            return outcome
        (self.staging / outcome.result).replace(path)
        outcome = replace(outcome, result=name)
        entry = {"fingerprint": fingerprint, "checksum": file_digest(path)}
        print(json.dumps({**entry, "outcome": asdict(outcome)}), file=self._journal, flush=True)
        return outcome


@contextmanager
def open_store(folder: Path) -> Iterator[Store]:
    """Make the folder if need be, and keep other runs out of it."""
    try:
        (folder / _RESULTS).mkdir(parents=True, exist_ok=True)
        journal = (folder / _JOURNAL).open("a+", encoding="ascii", errors="replace")
    except OSError as error:
        raise InputError(
            f"{folder}: cannot write there ({error.strerror}); give -o another folder"
        ) from None
    with journal:
        _lock(journal, folder)
        store = Store(folder.absolute(), journal)
        shutil.rmtree(store.staging, ignore_errors=True)
        store.staging.mkdir(exist_ok=True)
        try:
            yield store
        finally:
            shutil.rmtree(store.staging, ignore_errors=True)


def is_output(path: Path, folder: Path) -> bool:
    """Whether `path` is among the files that an earlier run left in `folder`."""
    if not os.path.lexists(folder / _JOURNAL):
        return False
    path, folder = (Path(os.path.realpath(place)) for place in (path, folder))
    made = path == folder or any(path.is_relative_to(folder / name) for name in (_RESULTS, SAVED))
    return made or (path.parent == folder and is_report(path.name))


def _lock(journal: IO[str], folder: Path) -> None:
    if sys.platform == "win32":
        return
    import fcntl

    try:
        fcntl.flock(journal, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise InputError(
            f"{folder}: another batch is running there; wait for it, or give -o another folder"
        ) from None
    except OSError:
        # Some clusters' file systems have no locks, which is no reason to refuse the run.
        pass


def _result_name(label: Label) -> str:
    """A name that a person can read, and that is safe and unique whatever the label holds."""
    words = [*filter(None, label[:4]), f"seed{label.seed}"]
    parts = [re.sub(r"[^A-Za-z0-9=]+", "_", word)[-40:].strip("_=") or "_" for word in words]
    digest = hashlib.sha256(json.dumps(label).encode()).hexdigest()[:10]
    return f"{_RESULTS}/{'-'.join(parts)}-{digest}.h5"
