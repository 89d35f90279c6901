"""`nrsfm presets`."""

import click

from nrsfm.core.config.presets import COMMANDS, load_preset, preset_paths
from nrsfm.core.errors import InputError, suggestion


@click.command("presets")
@click.argument("name", required=False)
def command(name: str | None) -> None:
    """List the presets, or print one as YAML to edit and pass to -c.

    A name that both commands have means the one of reconstruct; the other is complete/NAME.
    """
    if name is None:
        for owner in COMMANDS:
            click.echo(f"{owner}:")
            for preset in preset_paths(owner):
                click.echo(f"  {preset:<19}{load_preset(owner, preset).get('description', '')}")
        return
    paths = {}
    for owner in reversed(COMMANDS):
        for preset, path in preset_paths(owner).items():
            paths[preset] = paths[f"{owner}/{preset}"] = path
    if name not in paths:
        raise InputError(f"no preset '{name}'; {suggestion(name, paths)}")
    click.echo(paths[name].read_text(encoding="utf-8"), nl=False)
