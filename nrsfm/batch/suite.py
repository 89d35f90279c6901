"""A suite file, checked. `expansion` turns it into jobs."""

import itertools
import json
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from nrsfm import io
from nrsfm.api.common import config_mapping
from nrsfm.batch.commands import COMMANDS
from nrsfm.batch.degradation import Degradation
from nrsfm.batch.flags import flag_names, merged, parse_flags, parse_set, python_name
from nrsfm.core.config.presets import preset_paths
from nrsfm.core.config.validation import parse_settings
from nrsfm.core.errors import InputError, blaming, suggestion
from nrsfm.core.parts import setting

MAX_JOBS = 200_000
T = TypeVar("T")


@dataclass(frozen=True)
class Input:
    """A path or glob, a template for its files' names in the reports, and their own flags."""

    pattern: str
    name: str | None
    flags: dict[str, Any]


@dataclass(frozen=True)
class Variant:
    """A method at one point of its grid, which `parameters` spells out."""

    method: str
    parameters: str
    config: Mapping[str, Any]
    flags: dict[str, Any]


@dataclass(frozen=True)
class Suite:
    """Inputs × variants × degradations × seeds. A seed of None leaves it to the config."""

    path: Path
    command: str
    inputs: list[Input]
    variants: list[Variant]
    degradations: list[Degradation]
    seeds: list[int | None]
    timeout: float | None


@dataclass(frozen=True)
class _SuiteKeys:
    inputs: Any
    methods: Any
    command: str = "reconstruct"
    description: str = ""
    truth: str | None = None
    options: Any = None
    seeds: Any = None
    grid: dict[str, Any] = field(default_factory=dict)
    degradations: Any = None
    timeout: float | None = setting(None, gt=0)


@dataclass(frozen=True)
class _InputKeys:
    path: str
    name: str | None = None
    truth: str | None = None
    options: Any = None


@dataclass(frozen=True)
class _MethodKeys:
    config: Any = None
    name: str | None = None
    set: Any = field(default_factory=dict)
    grid: dict[str, Any] = field(default_factory=dict)
    options: Any = None


def load_suite(path: Path) -> Suite:
    mapping = io.load_yaml(path)
    with blaming(path):
        keys = parse_settings(_SuiteKeys, mapping)
        if keys.command not in COMMANDS:
            raise InputError(f"command is '{keys.command}'; {suggestion(keys.command, COMMANDS)}")
        shared = _flags(keys, keys.command)
        inputs = _each("inputs", keys.inputs, lambda entry: _input(entry, keys.command))
        methods = _each("methods", keys.methods, lambda entry: _method(entry, keys, shared, path))
        variants = [variant for method in methods for variant in method]
        degradations = _each("degradations", keys.degradations or [{}], _degradation)
        if keys.command == "complete" and any(entry.needs_tracks for entry in degradations):
            raise InputError("degradations: complete has no outliers or occlude; use hide or noise")
        _check_distinct("methods", [f"{v.method} {v.parameters}".strip() for v in variants])
        _check_distinct("degradations", [degradation.label for degradation in degradations])
        seeds = _seeds(keys.seeds)
    return Suite(path, keys.command, inputs, variants, degradations, seeds, keys.timeout)


def check_size(jobs: int) -> None:
    if jobs > MAX_JOBS:
        raise InputError(f"makes more than {MAX_JOBS:,} jobs; split it into several suites")


def _each(key: str, entries: Any, parse: Callable[[Any], T]) -> list[T]:
    if not entries:
        raise InputError(f"{key} is empty; list at least one")
    parsed = []
    for index, entry in enumerate(entries if isinstance(entries, list) else [entries]):
        with blaming(f"{key}.{index}"):
            parsed.append(parse(entry))
    return parsed


def _flags(keys: _SuiteKeys | _InputKeys | _MethodKeys, command: str) -> dict[str, Any]:
    with blaming("options"):
        flags = parse_flags(keys.options, command)
    truth = getattr(keys, "truth", None)
    return merged(flags, parse_flags({"truth": truth}, command)) if truth else flags


def _input(entry: Any, command: str) -> Input:
    keys = parse_settings(_InputKeys, {"path": entry} if isinstance(entry, str) else entry)
    if not keys.path or "\0" in keys.path:
        raise InputError("is no path; give a file or a glob, such as mocap/*.mat")
    return Input(keys.path, keys.name, _flags(keys, command))


def _method(entry: Any, suite: _SuiteKeys, shared: dict[str, Any], path: Path) -> list[Variant]:
    keys = parse_settings(_MethodKeys, {"config": entry} if isinstance(entry, str) else entry)
    source = keys.config or keys.name
    name = keys.name or source
    if not isinstance(name, str):
        raise InputError("needs a name, or a preset or file as its config; add one")
    is_file = isinstance(source, str) and source not in preset_paths(suite.command)
    if is_file and (path.parent / source).exists():
        source = path.parent / source
    config = config_mapping(source, suite.command)
    flags = merged(shared, _flags(keys, suite.command), {"settings": parse_set(keys.set)})
    return [
        Variant(name, _spelled(point), config, merged(flags, _grid_flags(point, suite.command)))
        for point in _grid_points(suite.grid | keys.grid)
    ]


def _grid_points(grid: dict[str, Any]) -> list[dict[str, Any]]:
    for key, values in grid.items():
        if not isinstance(values, list) or not values:
            raise InputError(f"grid: {key} needs a list of values, such as [1, 2]")
    check_size(math.prod(map(len, grid.values())))
    return [dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values())]


def _grid_flags(point: dict[str, Any], command: str) -> dict[str, Any]:
    """A key of a grid is a flag if the command has one of that name, and else a setting."""
    flags = {key: value for key, value in point.items() if python_name(key) in flag_names(command)}
    settings = {key: value for key, value in point.items() if key not in flags}
    with blaming("grid"):
        return parse_flags({**flags, "set": settings}, command)


def _spelled(point: dict[str, Any]) -> str:
    return " ".join(
        f"{key}={value if isinstance(value, str) else json.dumps(value, default=str)}"
        for key, value in point.items()
    )


def _degradation(entry: Any) -> Degradation:
    return parse_settings(Degradation, {} if entry in (None, "none") else entry)


def _seeds(seeds: Any) -> list[int | None]:
    if seeds is None:
        return [None]
    if type(seeds) is int:
        check_size(seeds)
        seeds = list(range(seeds))
    valid = isinstance(seeds, list) and all(type(seed) is int and seed >= 0 for seed in seeds)
    if not seeds or not valid or len(set(seeds)) < len(seeds):
        raise InputError("seeds must be a count, or a list of distinct whole numbers from 0")
    return seeds


def _check_distinct(key: str, names: list[str]) -> None:
    seen = set()
    for name in names:
        if name in seen:
            raise InputError(f"{key} has '{name}' twice; remove one, or give each its own name")
        seen.add(name)
