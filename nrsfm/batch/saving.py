"""Results under their inputs' names, in the formats that other tools read."""

import os
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path, PurePath

from nrsfm import io
from nrsfm.batch.job import Job, Label, Rows
from nrsfm.core.errors import InputError, blaming
from nrsfm.core.results import Completion, Reconstruction
from nrsfm.io.saving import check_format
from nrsfm.io.writers.export import Export

SAVED = "saved"

Targets = dict[Label, list[Path]]


def saving_targets(jobs: Sequence[Job], formats: Iterable[str], folder: Path) -> Targets:
    """For each job, `saved/NAME.EXT`, below folders for all else that tells the jobs apart."""
    kind = Reconstruction if jobs[0].command == "reconstruct" else Completion
    endings = list(dict.fromkeys(f".{name.lower().strip(' .')}" for name in formats))
    for ending in endings:
        with blaming(f"save {ending[1:]}"):
            check_format(ending, kind)
    labels = [job.label for job in jobs if endings and not job.elsewhere]
    names = _stems({label.input for label in labels})
    telling = [len(set(column)) > 1 for column in zip(*map(_levels, labels), strict=True)]
    owners: dict[Path, Label] = {}
    for label in labels:
        levels = [level for level, tells in zip(_levels(label), telling, strict=True) if tells]
        stem = folder.joinpath(SAVED, *levels, names[label.input])
        if (other := owners.setdefault(stem, label)) != label:
            raise InputError(f"{other} and {label} would be saved as one file; rename one")
    return {
        label: [stem.with_name(stem.name + ending) for ending in endings]
        for stem, label in owners.items()
    }


def save_results(
    rows: Rows, targets: Targets, folder: Path, options: Export
) -> tuple[Rows, dict[Label, str]]:
    """Write the stored results again. Returns the rows with what the writers said, and for each
    job whose result could not be written, why."""
    rows, failures = dict(rows), {}
    for label, paths in targets.items():
        outcome, notes, causes = rows[label], list[str](), []
        result = io.load_result(folder / outcome.result) if outcome.ok else None
        for path in paths:
            try:
                if result is not None:
                    path.parent.mkdir(parents=True, exist_ok=True)
                    notes += map(_reworded, io.save(result, path, **options.given))
                    continue
            except InputError as error:
                causes.append(_reworded(str(error)))
            except OSError as error:
                causes.append(f"{path}: {error.strerror}")
            # What an earlier run left here belongs to another input or config.
            with suppress(OSError):
                path.unlink()
        if causes:
            failures[label] = "; ".join(causes)
        message = "; ".join(filter(None, [*causes, outcome.message]))
        rows[label] = replace(outcome, message=message, file_notes=outcome.file_notes + notes)
    return rows, failures


def _reworded(line: str) -> str:
    """The writers speak of the flags of `convert`."""
    line = re.sub(r"--angle\b", "--angles", line)
    return re.sub(r"(?<!reconstruct )--(fps|unit|up|individual|angles)\b", r"save_options.\1", line)


def _levels(label: Label) -> tuple[str, ...]:
    variant = f"{label.method} {label.parameters}"
    levels = variant, label.degradation or "clean", f"seed{label.seed}"
    return tuple(re.sub(r"[^\w=.+-]+", "_", level).strip("_.")[-200:] or "_" for level in levels)


def _stems(names: set[str]) -> dict[str, PurePath]:
    """Each name without its extension, unless only that tells it from another."""
    outside = [name for name in names if os.path.isabs(name)]  # noqa: PTH117
    shared = len(
        PurePath(os.path.commonpath([str(PurePath(n).parent) for n in outside] or [""])).parts
    )
    paths = {}
    for name in names:
        parts = PurePath(name).parts[shared if name in outside else 0 :]
        paths[name] = PurePath(*([part for part in parts if part != ".."] or ["_"]))
    stems = {
        name: path.with_suffix("") if re.fullmatch(r"\.[A-Za-z]\w{0,7}", path.suffix) else path
        for name, path in paths.items()
    }
    counts = Counter(stems.values())
    return {name: stem if counts[stem] == 1 else paths[name] for name, stem in stems.items()}
