"""Garg, Eriksson and Reid: deforming shapes (Tables 2, 4 and 5).

Drink, pickup, yoga and stretch from the CMU motion capture data. Tables 2 and 4 take every tenth
frame, and their figures are means over the four. `garg-tnh` is Algorithm 3 and `garg-kernel` is
Algorithm 1. The paper's model has no translation: it hides points of tracks that are centred
already. Our variants estimate translations from what is left, which is harder.

In every row with gaps the masks are our own: three for Table 2, and one for Table 4. A sequence's
error varies by about 7% from mask to mask, and the paper reports no spread. Algorithm 1 has our
schedule for ρ, since the paper gives none, and we extrapolate its alternation. In Table 4 the
cameras start rigid, and τ is picked by the 3D error as in the paper. That problem has local minima:
with gaps, stretch ends in a poor one under every τ, which accounts for the higher means.
"""

import statistics

import nrsfm
from benchmarks.harness import Bench, Row
from benchmarks.staging import Staged, joined, unconverged
from nrsfm.batch.degradation import Degradation

PAGE = "papers"
SEQUENCES = ("drink", "pickup", "yoga", "stretch")
GAPS = {"complete": 0.0, "half hidden": 0.5}
# The published means of TNH, and of the kernel under the two rules for its width.
TABLE_2 = {"complete": (0.0369, 0.0242, 0.0227), "half hidden": (0.0747, 0.0565, 0.0551)}
TABLE_4 = {"complete": (0.1559, 0.1430, 0.1409), "half hidden": (0.1694, 0.1552, 0.1554)}
TABLE_5 = (0.0237, 0.0482, 0.0333, 0.0431)
TNH_OF_TABLE_4 = {
    "complete": (0.0947, 0.1282, 0.2912, 0.1094),
    "half hidden": (0.0957, 0.1598, 0.2821, 0.1398),
}
WEIGHTS = (0.03, 0.06, 0.12, 0.24)
FIRST, SECOND = slice(1), slice(1, 2)


def measure_table_2(bench: Bench):
    for gaps, share in GAPS.items():
        scenes = _scenes(bench, share, masks=3, known=True)
        starts = [scene.run("garg-tnh", FIRST) for scene in scenes]
        yield from _published(f"Table 2, {gaps}", scenes, starts, TABLE_2[gaps], ("", ""))
        yield from _ours(f"Table 2, {gaps}", scenes, {}, "")


def measure_table_4(bench: Bench):
    for gaps, share in GAPS.items():
        scenes = _scenes(bench, share, masks=1, known=False)
        starts = [_with_best_weight(scene) for scene in scenes]
        for name, scene, start, figure in zip(
            SEQUENCES, scenes, starts, TNH_OF_TABLE_4[gaps], strict=True
        ):
            yield _row(f"Table 4, {gaps}, `garg-tnh`, {name}", [scene], [start], figure, "")
        notes = "the best τ of four, not by golden section", "starts from that result"
        yield from _published(f"Table 4, {gaps}", scenes, starts, TABLE_4[gaps], notes)
        refining = {"problem.refine_cameras": True}
        yield from _ours(f"Table 4, {gaps}", scenes, refining, "cameras start non-rigid")


def measure_table_5(bench: Bench):
    run = bench.suite("garg-table5")
    for name, figure in zip(SEQUENCES, TABLE_5, strict=True):
        rows = {"method": "garg-tnh", "input": name}
        note = "" if all(run.values("converged", **rows)) else "did not converge"
        case = f"Table 5, {name}, `garg-tnh`"
        yield Row(case, "e3d", run.mean("e3d", **rows), published=figure, note=note)
    for method in ("tnh", "rbmm"):
        yield Row(f"Table 5, mean, our `{method}`", "e3d", run.mean("e3d", method=method))


def _scenes(bench: Bench, share: float, masks: int, known: bool) -> list[Staged]:
    scenes = []
    for name in SEQUENCES:
        whole = nrsfm.load(bench.data(f"mocap/{name}.mat"))
        kept = {key: getattr(whole, key)[::10] for key in ("tracks", "rotations", "truth")}
        for seed in range(masks if share else 1):
            tracks = Degradation(hide=share).of_tracks(nrsfm.Tracks(**kept), seed)
            scenes.append(Staged(tracks, tracks.rotations if known else None))
    return scenes


def _with_best_weight(scene: Staged):
    settings = {"stages.0.solver.tolerance": 1e-3, "stages.0.solver.iterations": 1500}
    key = "stages.0.regularizer.weight"
    runs = [scene.run("garg-tnh", FIRST, {**settings, key: weight}) for weight in WEIGHTS]
    return min(runs, key=lambda run: scene.error(run, "e3d"))


def _published(case, scenes, starts, figures, notes):
    yield _row(f"{case}, `garg-tnh`", scenes, starts, figures[0], notes[0])
    for width, figure in zip(("max", "median"), figures[1:], strict=True):
        settings = {"stages.1.regularizer.width": width}
        runs = [
            scene.run("garg-kernel", SECOND, settings, start)
            for scene, start in zip(scenes, starts, strict=True)
        ]
        yield _row(f"{case}, `garg-kernel`, {width} width", scenes, runs, figure, notes[1])


def _ours(case, scenes, settings, note):
    for preset in ("tnh", "kernel"):
        runs = [scene.run(preset, slice(None), settings) for scene in scenes]
        yield _row(f"{case}, our `{preset}`", scenes, runs, None, note)


def _row(case, scenes, runs, published, note) -> Row:
    error = statistics.fmean(s.error(run, "e3d") for s, run in zip(scenes, runs, strict=True))
    return Row(case, "e3d", error, published=published, note=joined(note, unconverged(runs)))
