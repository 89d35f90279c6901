"""Finding a part by the name that a config gives it.

`lowrank` and the packages under `scene` list their parts in `PARTS`, as kind, name and
"module:Class". A module is imported only when its part is asked for.
"""

from functools import cache
from importlib import import_module
from pkgutil import iter_modules
from typing import Any, Literal

from nrsfm.core.errors import InputError, suggestion

Kind = Literal["problem", "regularizer", "solver"]


def find_component(kind: Kind, name: str) -> type[Any]:
    """The class that `type: name` selects."""
    homes = _built_in(kind)
    if name not in homes:
        raise InputError(f"unknown {kind} type '{name}'; {suggestion(name, homes)}")
    module, _, attribute = homes[name].partition(":")
    return getattr(import_module(module), attribute)


def all_components(kind: Kind) -> dict[str, type[Any]]:
    """Every part of one kind, by name."""
    return {name: find_component(kind, name) for name in sorted(_built_in(kind))}


@cache
def _built_in(kind: Kind) -> dict[str, str]:
    below_scene = iter_modules(import_module("nrsfm.scene").__path__, "nrsfm.scene.")
    packages = ["nrsfm.lowrank", *(module.name for module in below_scene if module.ispkg)]
    return {
        name: f"{package}.{home}"
        for package in packages
        for name, home in getattr(import_module(package), "PARTS", {}).get(kind, {}).items()
    }
