"""`--plugin`, which loads its files before the command starts."""

from pathlib import Path
from typing import Any

import click

from nrsfm.cli.options import PATH

_KEY = "nrsfm.plugins"


def _load(context: click.Context, parameter: click.Parameter, paths: tuple[Path, ...]) -> None:
    if paths:
        from nrsfm.api.plugins import load_plugins, read_plugins

        context.meta[_KEY] = sources = read_plugins(paths)
        load_plugins(sources)


plugin_option = click.option(
    "--plugin",
    type=PATH,
    multiple=True,
    metavar="FILE.py",
    callback=_load,
    expose_value=False,
    help="Run this file, which registers methods or parts of your own.",
)


def loaded_plugins() -> tuple[Any, ...]:
    """The sources that `--plugin` gave the running command."""
    return click.get_current_context().meta.get(_KEY, ())
