"""`nrsfm presets`."""

from typing import get_args

import click

from nrsfm.cli.plugins import plugin_option
from nrsfm.core.config.presets import COMMANDS, load_preset, preset_paths
from nrsfm.core.errors import InputError, printable, suggestion
from nrsfm.core.registry import Kind, plugins


@click.command("presets")
@click.argument("name", required=False)
@plugin_option
def command(name: str | None) -> None:
    """List the presets and plug-ins, or print one preset.

    A printed preset is YAML, to edit and pass to -c. A name that both commands have means the one
    of reconstruct; the other is complete/NAME.
    """
    if name is None:
        for owner in COMMANDS:
            click.echo(f"{owner}:")
            for preset in preset_paths(owner):
                click.echo(f"  {preset:<19}{load_preset(owner, preset).get('description', '')}")
        _list_plugins()
        return
    paths = {}
    for owner in reversed(COMMANDS):
        for preset, path in preset_paths(owner).items():
            paths[preset] = paths[f"{owner}/{preset}"] = path
    if name not in paths:
        raise InputError(f"no preset '{name}'; {suggestion(name, paths)}")
    click.echo(paths[name].read_text(encoding="utf-8"), nl=False)


def _list_plugins() -> None:
    for kind in get_args(Kind):
        if plugins(kind):
            click.echo(f"{kind}s of plug-ins:")
        for name, cls in plugins(kind).items():
            headline = (cls.__doc__ or "").partition("\n")[0]
            click.echo(printable(f"  {name:<18} {headline}"))
