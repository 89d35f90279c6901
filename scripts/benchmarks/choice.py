"""The default's choice of model.

`auto` on simulated scenes with 0.3% noise, which served for tuning, beside the best of the presets
that suit each.
"""

from dataclasses import replace

import nrsfm
from benchmarks.harness import Bench, Row
from nrsfm.simulate.scenes import Damage, make_scene

PROTOCOL = "relative-scaled"
NOISE = Damage(noise=0.003)
# The case, its scene's name, frames and camera, and the presets that suit it.
KINDS = (
    ("a rigid scene, from afar", "rigid", 40, "weak-perspective", ["affine"]),
    ("a rigid scene, pinhole", "rigid", 40, "pinhole", ["pose"]),
    ("a sheet, pinhole", "sheet", 40, "pinhole", ["isometric"]),
    ("a walker, orthographic", "walker", 150, "orthographic", ["tnh", "rbmm"]),
    ("a walker, pinhole", "walker", 150, "pinhole", ["wnn"]),
)


def _error(scene: nrsfm.Tracks, preset: str) -> float:
    return nrsfm.evaluate(nrsfm.reconstruct(scene, preset), scene, [PROTOCOL])[PROTOCOL]


def measure_simulated(bench: Bench):
    for case, name, frames, camera, presets in KINDS:
        scene = make_scene(name, frames, model=camera, damage=NOISE)
        scene = replace(scene, edges=None, symmetry=None)
        best, preset = min((_error(scene, preset), preset) for preset in presets)
        note = f"`{preset}` has {best:.2g}"
        if camera == "pinhole":
            blind = replace(scene, intrinsics=None, image_size=None)
            note += f"; `auto` without intrinsics, {_error(blind, 'auto'):.2g}"
            if name == "rigid":
                sized = replace(blind, image_size=(1280, 960))
                note += f", or {_error(sized, 'auto'):.2g} with the image's size"
        yield Row(case, PROTOCOL, _error(scene, "auto"), at_most=1.1 * best, note=note)
