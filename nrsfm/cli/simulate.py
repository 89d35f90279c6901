"""`nrsfm simulate`."""

import math
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from nrsfm.cli.console import show
from nrsfm.cli.options import PATH, json_option
from nrsfm.core.errors import InputError

if TYPE_CHECKING:
    from nrsfm.simulate.scenes import Damage

_SHARE = click.FloatRange(0, 1, max_open=True)
_ANGLE = click.FloatRange(-1e7, 1e7)


@click.command("simulate")
@click.argument("scene")
@click.option("-o", "--output", type=PATH, required=True, help="A file; a folder for challenge.")
@click.option("--frames", type=click.IntRange(min=3), help="How many frames.")
@click.option("--points", type=click.IntRange(min=4), help="How many points, on an object.")
@click.option("--seed", type=click.IntRange(min=0), default=0, help="Seed.  [default: 0]")
@click.option("--camera", "model", metavar="NAME", help="orthographic, weak-perspective, pinhole.")
@click.option(
    "--path",
    metavar="NAME",
    help="hand-held, snapshots, circle, flyby, line, semi_circle, tricky, zigzag.",
)
@click.option("--turn", type=_ANGLE, metavar="DEGREES", help="The whole turn, when hand-held.")
@click.option("--start", type=_ANGLE, metavar="DEGREES", help="The azimuth halfway along the path.")
@click.option("--wobble", type=click.FloatRange(0, 90), metavar="DEGREES", help="Hand-held tilt.")
@click.option("--swing", type=_SHARE, metavar="SHARE", help="How far the image's scale swings.")
@click.option("--distance", type=click.FloatRange(1, 1e6), metavar="RADII", help="Of a pinhole.")
@click.option("--noise", type=_SHARE, metavar="SHARE", help="Its deviation, in rms radii.")
@click.option("--outliers", type=_SHARE, metavar="SHARE", help="Points off by half a radius.")
@click.option("--hide", type=_SHARE, metavar="SHARE", help="Points hidden at random.")
@click.option("--occlude", type=_SHARE, metavar="SHARE", help="Points hidden for 10 to 40 frames.")
@click.option("--cuts", type=click.IntRange(min=0), help="How many cuts between shots.")
@click.option("--shuffle-frames", is_flag=True, default=None, help="Put frames in random order.")
@click.option("--shuffle-points", is_flag=True, default=None, help="Put points in random order.")
@click.option("--bone-lengths", is_flag=True, default=None, help="Store the bones' true lengths.")
@json_option
def command(scene: str, output: Path, as_json: bool, **flags: Any) -> None:
    """Make tracks with known truth.

    SCENE is walker, jumper, animal, faces, sheet or rigid; one of the objects articulated,
    balloon, paper, stretch and tearing; or challenge, a stand-in for the NRSfM Challenge's folders
    with those five objects.
    """
    from nrsfm import io
    from nrsfm.core.data import Tracks
    from nrsfm.simulate.scenes import Damage, make_scene

    given = {name: value for name, value in flags.items() if value is not None}
    for name, value in given.items():
        if isinstance(value, float) and math.isnan(value):
            raise InputError(f"--{name} is not a number; give one")
    harms = {field.name: given.pop(field.name) for field in fields(Damage) if field.name in given}
    damage = Damage(**harms) if harms else None
    if scene == "challenge":
        show(_write_stand_in(output, damage, given), as_json)
        return

    io.check_output(output, [], Tracks)
    data = make_scene(scene, damage=damage, **given)
    io.save(data, output)
    summary = {"output": str(output), "frames": data.frames, "points": data.points}
    show({**summary, "missing": float(1 - data.visible.mean())}, as_json)


def _write_stand_in(folder: Path, damage: "Damage | None", given: dict[str, Any]) -> dict[str, Any]:
    from nrsfm.io.atomic import replacing
    from nrsfm.io.challenge import write_challenge
    from nrsfm.simulate.scenes import challenge_stand_in

    reordered = damage and (damage.cuts or damage.shuffle_frames or damage.shuffle_points)
    if reordered or set(given) - {"frames", "points", "seed"}:
        raise InputError(
            "challenge has its own cameras, and one order of frames and points; it takes only "
            "--frames, --points, --seed, --noise, --outliers, --hide and --occlude"
        )
    # The real data has the same names, and must never be replaced by the stand-in.
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder}: exists and is not an empty folder; give a new folder's name")
    if not folder.resolve().parent.is_dir():
        raise InputError(f"{folder}: there is no folder {folder.parent}; make it first")
    count = 0
    with replacing(folder) as partial:
        for subject, camera, path, data in challenge_stand_in(damage=damage, **given):
            write_challenge(partial, subject, camera, path, data, data.frames // 2)
            count += 1
    return {"output": str(folder), "sequences": count, "data": "a stand-in, not the Challenge's"}
