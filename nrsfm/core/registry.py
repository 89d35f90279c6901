"""Finding a part by the name that a config gives it.

Each package of parts lists them in its `PARTS`, as kind, name and "module:Class". A module is
imported only when its part is asked for.
"""

from functools import cache
from importlib import import_module
from typing import Any, Literal

from nrsfm.core.errors import InputError, suggestion

Kind = Literal["problem", "regularizer", "solver"]

_PACKAGES = ("lowrank", "scene.deforming", "scene.isometric", "scene.rigid")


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
    return {
        name: f"nrsfm.{package}.{home}"
        for package in _PACKAGES
        for name, home in import_module(f"nrsfm.{package}").PARTS.get(kind, {}).items()
    }
