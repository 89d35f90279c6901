"""A suite's `methods`, each at every point of its grid."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from nrsfm.api.common import config_mapping
from nrsfm.batch.flags import flag_names, merged, parse_flags, parse_set, python_name
from nrsfm.batch.job import check_size
from nrsfm.batch.names import short_keys, spelled
from nrsfm.core.config.presets import preset_paths
from nrsfm.core.config.validation import parse_settings
from nrsfm.core.errors import InputError, blaming
from nrsfm.core.registry import plugins


@dataclass(frozen=True)
class Elsewhere:
    """Where another program has left its results, and how they are laid out."""

    path: str
    var: str | None = None
    layout: str | None = None


@dataclass(frozen=True)
class Variant:
    """A method at one point of its grid, which `parameters` spells out in full."""

    method: str
    parameters: str
    config: Mapping[str, Any]
    flags: dict[str, Any]
    point: dict[str, Any] = field(default_factory=dict)
    preset: str | None = None
    elsewhere: Elsewhere | None = None


@dataclass(frozen=True)
class _Keys:
    config: Any = None
    name: str | None = None
    set: Any = field(default_factory=dict)
    grid: dict[str, Any] = field(default_factory=dict)
    options: Any = None
    results: Any = None


def parse_method(
    entry: Any, command: str, shared: dict[str, Any], grid: dict[str, Any], folder: Path
) -> list[Variant]:
    """`shared` flags, `grid` and `folder` are the suite's."""
    keys = parse_settings(_Keys, {"config": entry} if isinstance(entry, str) else entry)
    source = keys.config or keys.name
    name = keys.name or source
    if not isinstance(name, str):
        raise InputError("needs a name, or a preset or file as its config; add one")
    with blaming("options"):
        flags = merged(
            shared, parse_flags(keys.options, command), {"settings": parse_set(keys.set)}
        )
    if keys.results is not None:
        return [Variant(name, "", {}, flags, elsewhere=_elsewhere(keys, command))]
    preset = source if isinstance(source, str) and source in preset_paths(command) else None
    if isinstance(source, str) and not preset and source not in plugins("method"):
        source = folder / source if (folder / source).exists() else source
    config = config_mapping(source, command)
    return [
        Variant(
            name,
            spelled(point),
            config,
            merged(flags, _grid_flags(point, command)),
            dict(zip(short_keys(point), point.values(), strict=True)),
            preset,
        )
        for point in grid_points(grid | keys.grid)
    ]


def grid_points(grid: dict[str, Any]) -> list[dict[str, Any]]:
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


def _elsewhere(keys: _Keys, command: str) -> Elsewhere:
    if command != "reconstruct":
        raise InputError("results are 3D shapes, which complete does not score; remove them")
    if keys.config or keys.set or keys.grid:
        raise InputError("has results, so nothing is run; remove its config, set and grid")
    with blaming("results"):
        results = keys.results
        return parse_settings(Elsewhere, {"path": results} if isinstance(results, str) else results)
