"""Changing single settings by dotted keys, as `--set` does."""

import copy
from collections.abc import Mapping
from typing import Any

from nrsfm.errors import InputError


def overridden(config: Mapping[str, Any], settings: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of `config` with keys such as `stages.0.regularizer.weight` set.

    List positions count from 0, or back from -1.
    """
    result = copy.deepcopy(dict(config))
    for key, value in settings.items():
        *path, last = key.split(".")
        node: Any = result
        for part in path:
            place = _place(node, part, key)
            child = node[place] if isinstance(node, list) else node.get(place)
            if child is None:
                child = {}
            elif isinstance(child, str) and part in ("problem", "regularizer", "solver"):
                child = {"type": child}
            # A fresh copy, since YAML aliases may share one mapping between stages.
            node[place] = node = copy.copy(child)
        node[_place(node, last, key)] = value
    return result


def _place(node: Any, part: str, key: str) -> Any:
    if isinstance(node, dict):
        return part
    if not isinstance(node, list):
        raise InputError(f"cannot set {key}: '{part}' lies below a plain value; shorten the key")
    if part not in [str(i) for i in range(-len(node), len(node))]:
        raise InputError(f"cannot set {key}: replace '{part}' by a position, 0 to {len(node) - 1}")
    return int(part)
