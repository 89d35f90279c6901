"""What problems, regularizers and solvers share: named settings, and being found by name.

A component is a frozen dataclass whose fields are its config keys. `type: some-name` in a config
selects the class with `name = "some-name"` in the module `some_name` of the matching package, so
adding a component means adding a file.
"""

import pkgutil
from dataclasses import MISSING, dataclass, field
from functools import cache
from importlib import import_module
from typing import Any, ClassVar, Literal

from nrsfm.errors import InputError, suggestion

Kind = Literal["problem", "regularizer", "solver"]


def setting(default: Any = MISSING, description: str = "", **bounds: float) -> Any:
    """A config key. `bounds` are any of gt, ge, lt and le; the description goes into the docs."""
    return field(default=default, metadata={"description": description, **bounds})


@dataclass(frozen=True, kw_only=True)
class Component:
    """Checks across several settings go into `__post_init__`, and raise InputError."""

    name: ClassVar[str]


def find_component(kind: Kind, name: str) -> type[Any]:
    """The class that `type: name` selects. Only its own module is imported."""
    module = name.replace("-", "_")
    found = _defined_in(kind, module) if module in _modules(kind) else None
    if found is None or found.name != name:
        raise InputError(f"unknown {kind} type '{name}'; {suggestion(name, all_components(kind))}")
    return found


def all_components(kind: Kind) -> dict[str, type[Any]]:
    """Every component of one kind, by name."""
    classes = (_defined_in(kind, module) for module in _modules(kind))
    return {cls.name: cls for cls in classes if cls is not None}


@cache
def _modules(kind: Kind) -> list[str]:
    package = import_module(f"nrsfm.{kind}s")
    return sorted(module.name for module in pkgutil.iter_modules(package.__path__))


def _defined_in(kind: Kind, module: str) -> type[Component] | None:
    for value in vars(import_module(f"nrsfm.{kind}s.{module}")).values():
        is_component = isinstance(value, type) and issubclass(value, Component)
        if is_component and vars(value).get("name", "").replace("-", "_") == module:
            return value
    return None
