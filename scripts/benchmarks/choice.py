"""The default's choice of model.

`auto` beside the presets that suit each kind of scene. Simulated tracks have 0.3% noise, and
`surface` errors are in millimetres. The target is the best preset's error plus 10%. Without
intrinsics `auto` estimates the focal length, and the principal point unless the image's size gives
it; the target is then twice the calibrated error.
"""

from dataclasses import replace

import nrsfm
from benchmarks.harness import Bench, Row
from nrsfm import io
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


def _error(scene: nrsfm.Tracks, preset: str, protocol: str = PROTOCOL) -> float:
    return nrsfm.evaluate(nrsfm.reconstruct(scene, preset), scene, [protocol])[protocol]


def _sized(scene: nrsfm.Tracks, size: tuple[int, int] = (1280, 960)) -> nrsfm.Tracks:
    return replace(scene, intrinsics=None, image_size=size)


def measure_simulated(bench: Bench):
    for case, name, frames, camera, presets in KINDS:
        scene = make_scene(name, frames, model=camera, damage=NOISE)
        scene = replace(scene, edges=None, symmetry=None)
        best, preset = min((_error(scene, preset), preset) for preset in presets)
        note = f"`{preset}` has {best:.2g}"
        yield Row(case, PROTOCOL, _error(scene, "auto"), at_most=1.1 * best, note=note)
        if camera == "pinhole":
            blind = replace(scene, intrinsics=None, image_size=None)
            most = 2 * best if name == "sheet" else None
            yield Row(f"{case}, without intrinsics", PROTOCOL, _error(blind, "auto"), at_most=most)
            if name != "walker":
                error = _error(_sized(scene), "auto")
                yield Row(f"{case}, with the image's size alone", PROTOCOL, error, at_most=2 * best)


def measure_surfaces(bench: Bench):
    for name in ("kinect_paper", "hulk"):
        blind = replace(io.load_tracks(bench.data(f"surfaces/{name}.mat")), intrinsics=None)
        lens = io.load_intrinsics(str(bench.data(f"surfaces/{name}_intrinsics.txt")))
        scene = replace(blind, intrinsics=lens)
        best = _error(scene, "isometric", "surface")
        note = f"`isometric` has {best:.2g}"
        yield Row(name, "surface", _error(scene, "auto", "surface"), at_most=1.1 * best, note=note)
        error = _error(blind, "auto", "surface")
        yield Row(f"{name}, without intrinsics", "surface", error, at_most=2 * best)
        if name == "kinect_paper":
            error = _error(_sized(scene, (640, 480)), "auto", "surface")
            yield Row(f"{name}, with the image's size alone", "surface", error, at_most=2 * best)
