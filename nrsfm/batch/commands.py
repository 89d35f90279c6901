"""What a batch needs to know of the commands that it can run."""

from collections.abc import Mapping
from importlib import import_module
from types import ModuleType
from typing import Any

from nrsfm.core.config.schema import parse_config
from nrsfm.core.config.validation import parse_settings
from nrsfm.core.errors import blaming

# For each command: its module in `jobs` and in `planner`, and the class of its planner's settings.
COMMANDS = {
    "reconstruct": ("reconstruction", "Settings"),
    "complete": ("completion", "CompletionPlanner"),
}


def command_module(command: str) -> ModuleType:
    """The module with the command's `Options`, `read`, `solve` and `score`."""
    return import_module(f"nrsfm.api.jobs.{COMMANDS[command][0]}")


def check_config(config: Mapping[str, Any], command: str) -> None:
    """Refuse a config that would fail on any input."""
    if planner := parse_config(config, command).planner:
        module, settings = COMMANDS[command]
        with blaming("planner"):
            parse_settings(getattr(import_module(f"nrsfm.planner.{module}"), settings), planner)
