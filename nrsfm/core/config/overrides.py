"""Changing single settings by dotted keys, as `--set` does."""

from collections.abc import Mapping
from typing import Any

from nrsfm.core.config.validation import plain
from nrsfm.core.errors import InputError
from nrsfm.core.parts import Component


def overridden(config: Mapping[str, Any], settings: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of `config` with keys such as `stages.0.regularizer.weight` set.

    List positions count from 0, or back from -1.
    """
    result = plain(config)
    for key, value in settings.items():
        if not isinstance(key, str):
            raise InputError(f"cannot set {key!r}; give a key such as 'stages.0.solver.iterations'")
        *path, last = key.split(".")
        node: Any = result
        for part in path:
            place = _place(node, part, key)
            child = node[place] if isinstance(node, list) else node.get(place)
            if child is None:
                child = {}
            elif isinstance(child, str | Component) and (
                part in ("problem", "regularizer", "solver") or path[-2:] == ["factors", part]
            ):
                child = {"type": child}
            node[place] = child
            node = child
        node[_place(node, last, key)] = plain(value)
        if last == "dualize" and node.get("type") == "admm":
            # Scripts set this on `generalized-trace`, which was released with primal-dual.
            node["type"] = "primal-dual"
    return result


def _place(node: Any, part: str, key: str) -> Any:
    if isinstance(node, dict):
        return part
    if not isinstance(node, list):
        raise InputError(f"cannot set {key}: '{part}' lies below a plain value; shorten the key")
    if not node:
        raise InputError(f"cannot set {key}: the list is empty; set the whole list")
    if part not in [str(i) for i in range(-len(node), len(node))]:
        positions = f"0 to {len(node) - 1}" if len(node) > 1 else "which can only be 0"
        raise InputError(f"cannot set {key}: replace '{part}' by a position, {positions}")
    return int(part)
