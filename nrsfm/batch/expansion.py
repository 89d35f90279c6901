"""From a suite and a data folder to the list of jobs."""

import glob
import itertools
import json
import os
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from nrsfm.batch.commands import check_config
from nrsfm.batch.flags import merged
from nrsfm.batch.job import Job, Label
from nrsfm.batch.store import is_output
from nrsfm.batch.suite import Input, Suite, Variant, check_size
from nrsfm.core.config.overrides import overridden
from nrsfm.core.errors import InputError, blaming


@dataclass(frozen=True)
class _File:
    path: Path
    entry: Input

    @property
    def has_own_flags(self) -> bool:
        return self.entry.flags != merged()


def expand(suite: Suite, data: Path | None, output: Path) -> list[Job]:
    """The jobs in the reports' order, with every config checked.

    Without `data`, the inputs are sought in the current folder, and then beside the suite. An
    entry that matches nothing stays as it is, so that its rows fail and show it.
    """
    folders = [data] if data else [Path.cwd(), suite.path.parent]
    with blaming(suite.path):
        for folder in map(Path.absolute, folders):
            files = _files(suite.inputs, folder, output)
            if any(os.path.lexists(file.path) for file in files.values()):
                break
        else:
            raise InputError(
                f"no file matches '{suite.inputs[0].pattern}' under {folders[0]}; "
                "give the inputs' folder with --data"
            )
        check_size(len(files) * len(suite.variants) * len(suite.degradations) * len(suite.seeds))
        checked: dict[str, dict[str, Any]] = {}
        jobs = []
        for (name, file), variant in itertools.product(files.items(), suite.variants):
            flags = merged(variant.flags, file.entry.flags)
            config = _config(variant, flags.pop("settings"), suite.command, checked)
            flags = {key: _located(key, value, file.path, folder) for key, value in flags.items()}
            for degradation, seed in itertools.product(suite.degradations, suite.seeds):
                choices = (seed, flags.get("seed"), config.get("seed"), 0)
                seed = next(choice for choice in choices if choice is not None)
                label = Label(name, variant.method, variant.parameters, degradation.label, seed)
                seeded = {**flags, "seed": seed}
                jobs.append(
                    Job(label, suite.command, file.path, config, seeded, asdict(degradation))
                )
    return jobs


def _files(entries: list[Input], folder: Path, output: Path) -> dict[str, _File]:
    """The inputs by name. A file that a plain glob matches may be listed again with flags."""
    files: dict[str, _File] = {}
    for entry in entries:
        for match in _matches(entry.pattern, folder, output):
            file = _File(folder / match, entry)
            name = _filled(entry.name, file.path) if entry.name else match.as_posix()
            earlier = files.setdefault(name, file)
            if earlier is file:
                continue
            if earlier.path != file.path or (earlier.has_own_flags and file.has_own_flags):
                raise InputError(f"inputs has '{name}' twice; give each entry its own name")
            if file.has_own_flags:
                files[name] = file
    return files


def _matches(pattern: str, folder: Path, output: Path) -> list[Path]:
    pattern = os.path.expanduser(pattern)  # noqa: PTH111  (Path's own fails on an unknown user)
    if os.path.lexists(folder / pattern):
        return [Path(pattern)]
    # Path.glob takes no absolute pattern, and would match hidden files.
    found = sorted(map(Path, glob.glob(pattern, root_dir=folder, recursive=True)))  # noqa: PTH207
    # The output may lie under the data folder, and its files are no inputs of a second run.
    kept = [path for path in found if not is_output(folder / path, output)]
    return kept or [Path(pattern)]


def _config(
    variant: Variant, settings: dict[str, Any], command: str, checked: dict[str, dict[str, Any]]
) -> dict[str, Any]:
    """The variant's config with the settings applied. `checked` spares checking it per input."""
    key = json.dumps([variant.method, settings], default=str)
    if key not in checked:
        with blaming(f"method {variant.method} {variant.parameters}".strip()):
            checked[key] = overridden(variant.config, settings)
            check_config(checked[key], command)
    return checked[key]


def _located(flag: str, value: Any, source: Path, folder: Path) -> Any:
    """A flag's value, which becomes an absolute Path if it names a file."""
    if isinstance(value, Path) or (flag == "intrinsics" and value):
        path = folder / _filled(str(value), source)
        # Intrinsics may also be numbers or a keyword.
        return path if isinstance(value, Path) or os.path.lexists(path) else value
    return value


def _filled(template: str, path: Path) -> str:
    parts = {"{stem}": path.stem, "{name}": path.name, "{folder}": str(path.parent)}
    for placeholder, text in parts.items():
        template = template.replace(placeholder, text)
    return template
