"""The configs that ship with the package."""

from pathlib import Path
from typing import Any

COMMANDS = ("reconstruct", "complete")


def preset_paths(command: str) -> dict[str, Path]:
    """The presets of a command, by name."""
    package = Path(__file__).parents[2]
    # A wheel holds the folder inside the package; a checkout holds it at the top level.
    home = package if (package / "configs").is_dir() else package.parent
    return {path.stem: path for path in sorted((home / "configs" / command).glob("*.yaml"))}


def load_preset(command: str, name: str) -> dict[str, Any]:
    from ruamel.yaml import YAML

    return YAML(typ="safe").load(preset_paths(command)[name].read_text(encoding="utf-8"))
