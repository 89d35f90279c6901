"""Short names for the heads of tables and the keys of figures. The CSV files keep the full ones."""

import json
from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import PurePath
from typing import Any


def spelled(point: Mapping[str, Any]) -> str:
    """A point of a grid, as KEY=VALUE words."""
    return " ".join(
        f"{key}={value if isinstance(value, str) else json.dumps(value, default=str)}"
        for key, value in point.items()
    )


def short_keys(keys: Iterable[str]) -> list[str]:
    """Of each dotted key, the least ending that tells it from the others."""
    paths = [key.split(".") for key in keys]
    short = []
    for path in paths:
        count = 1
        while count < len(path) and (
            path[-count].lstrip("-").isdigit()
            or sum(other[-count:] == path[-count:] for other in paths) > 1
        ):
            count += 1
        short.append(".".join(path[-count:]))
    return short


def short_methods(methods: Iterable[str]) -> dict[str, str]:
    """A config file goes by its stem, unless another method has that name too."""
    stems = {
        name: PurePath(name).stem if name.endswith((".yaml", ".yml", ".h5")) else name
        for name in methods
    }
    counts = Counter(stems.values())
    return {name: stem if counts[stem] == 1 else name for name, stem in stems.items()}
