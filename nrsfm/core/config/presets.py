"""The configs that ship with the package."""

from functools import cache
from pathlib import Path
from typing import Any

from nrsfm.core.config.validation import plain

COMMANDS = ("reconstruct", "complete")


@cache
def preset_paths(command: str) -> dict[str, Path]:
    """The presets of a command, by name."""
    package = Path(__file__).parents[2]
    # A wheel holds the folder inside the package; a checkout holds it at the top level.
    home = package if (package / "configs").is_dir() else package.parent
    return {path.stem: path for path in sorted((home / "configs" / command).glob("*.yaml"))}


def load_preset(command: str, name: str) -> dict[str, Any]:
    return plain(_parsed(preset_paths(command)[name]))


@cache
def _parsed(path: Path) -> Any:
    from ruamel.yaml import YAML

    return YAML(typ="safe").load(path.read_text(encoding="utf-8"))
