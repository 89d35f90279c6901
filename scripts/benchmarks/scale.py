"""Speed and memory of the default.

Whole processes, reading and writing HDF5, with no truth in the input. The waving sheet is the sum
of two standing waves on a curved mean shape; the bending sheet is the page of `nrsfm simulate`,
which folds far more. Both are free of noise, under an orthographic camera. The first is exactly a
few basis shapes, which is the easiest case, and the second is solved as a surface. The long clip is
the simulated walker with 0.3% noise, 10% of its points hidden, and a cut every 1,000 frames.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

import nrsfm
from benchmarks.harness import Bench, Row
from benchmarks.harness.bench import Process
from nrsfm.core.selection import select_points
from nrsfm.simulate.filming import Camera, film
from nrsfm.simulate.scenes import Damage, make_scene

IMPORTS = """
import sys
from nrsfm.cli import run
run(["--help"])
print(any(name in sys.modules for name in ("numpy", "scipy", "matplotlib")))
"""


def _solve(bench: Bench, scene: nrsfm.Tracks, *flags: str) -> tuple[Process, float]:
    """The process, and its `relative` error."""
    nrsfm.save(nrsfm.Tracks(scene.tracks), bench.scratch / "in.h5")
    run = bench.nrsfm("reconstruct", "in.h5", "-o", "out.h5", *flags)
    result = nrsfm.load(bench.scratch / "out.h5")
    return run, nrsfm.evaluate(result, scene, "relative")["relative"]


def _walker(frames: int, hide: float = 0.1) -> nrsfm.Tracks:
    damage = Damage(noise=0.003, hide=hide, cuts=frames // 1000)
    scene = make_scene("walker", frames=frames, turn=2.4 * frames, damage=damage)
    return select_points(replace(scene, edges=None, symmetry=None), np.arange(20))


def _waving_sheet(points: int) -> nrsfm.Tracks:
    x, y = np.random.default_rng(0).uniform(-1, 1, (2, points))
    time = np.linspace(0, 1, 100)[:, None]
    waves = 0.3 * np.sin(2.5 * x) * np.cos(7 * time) + 0.2 * np.cos(2 * y) * np.sin(4 * time)
    return film(np.stack(np.broadcast_arrays(x, waves + 0.2 * y**2, y), axis=2), Camera(), 0)


def _growth(what: str, small: Process, large: Process) -> Iterator[Row]:
    case = f"ten times the {what}"
    yield Row(case, "ratio of times", large.seconds / small.seconds, at_most=12)
    yield Row(case, "ratio of memory", large.gigabytes / small.gigabytes, at_most=12)


def measure_pickup(bench: Bench) -> Iterator[Row]:
    path = bench.data("mocap_camera_frame/pickup.mat")
    run = bench.nrsfm("reconstruct", path, "-o", "out.h5", "--json", repeat=3)
    yield Row("`auto` on pickup", "units", run.units, at_most=0.5)
    loaded = bench.python(IMPORTS).out.split()[-1] == "True"
    yield Row("`nrsfm --help` imports no numpy, scipy or matplotlib", "modules loaded", not loaded)


def measure_points(bench: Bench) -> Iterator[Row]:
    case = "waving sheet, 100 frames × 100,000 points"
    run, error = _solve(bench, _waving_sheet(100_000))
    yield Row(case, "units", run.units, at_most=5)
    yield Row(case, "GB", run.gigabytes, at_most=2)
    yield Row(case, "relative", error, at_most=0.01)
    yield from _growth("points", _solve(bench, _waving_sheet(10_000))[0], run)
    error = _solve(bench, make_scene("sheet", points=10_000, model="orthographic"))[1]
    yield Row("bending sheet, 100 frames × 10,000 points", "relative", error, at_most=0.01)


def measure_frames(bench: Bench) -> Iterator[Row]:
    case, scene = "100,000 frames × 20 points", _walker(100_000)
    clips = [scene.select_frames(slice(start, start + 300)) for start in range(0, 100_000, 25_000)]
    short = float(np.mean([_solve(bench, clip)[1] for clip in clips]))
    run, error = _solve(bench, scene)
    yield Row(case, "units", run.units, at_most=30)
    yield Row(case, "GB", run.gigabytes, at_most=1.5)
    yield Row(case, "relative", error, at_most=round(short, 4), note="the target: clips of 300")
    yield from _growth("frames", _solve(bench, scene.select_frames(slice(10_000)))[0], run)


def measure_prior(bench: Bench) -> Iterator[Row]:
    for name, hide in (("complete", 0.0), ("10% hidden", 0.1)):
        scene = _walker(21_000, hide)
        _solve(bench, scene.select_frames(slice(1000)))
        (bench.scratch / "out.h5").replace(bench.scratch / "prior.h5")
        run, error = _solve(bench, scene.select_frames(slice(1000, None)), "--prior", "prior.h5")
        case = f"`--prior` of 1,000 frames on 20,000 new ones, {name}"
        yield Row(case, "frames per unit", 20_000 / run.units, at_least=10_000)
        yield Row(case, "relative", error)
