"""Low-rank presets: speed and growth.

Times on pickup and drink, which served for tuning, are of whole processes. PyProximal's ADMM gets
an exact proximal step and the best of five step sizes; it and `tnh` are timed to within 1e-5 of the
minimum. The large inputs are simulated, with unknown cameras where they have gaps.
"""

from contextlib import suppress

import numpy as np

import nrsfm
from benchmarks.camera_scenes import growth
from benchmarks.harness import Bench, Row, clock

WEIGHT = 0.02
STEPS = (10, 50, 100, 70, 1000)


def measure_cvxpy(bench: Bench):
    import cvxpy as cp

    rng = np.random.default_rng(0)
    operator, values = rng.standard_normal((30, 48)), rng.standard_normal(30)
    matrix = cp.Variable((6, 8))
    residuals = operator @ cp.vec(matrix, order="C") - values
    cases = {
        "squared": (cp.sum_squares(residuals), ["admm", "primal-dual", "apg", "irnn"]),
        "huber": (cp.sum(cp.huber(residuals, 0.3)), ["primal-dual", "apg", "irnn"]),
        "l1": (cp.norm1(residuals), ["primal-dual"]),
    }
    excess = []
    for loss, (misfit, solvers) in cases.items():
        problem = cp.Problem(cp.Minimize(misfit + 4 * cp.normNuc(matrix)))
        best = problem.solve(solver="SCS", eps=1e-9)
        for solver in solvers:
            matrix.value = nrsfm.recover(
                operator,
                values,
                {"type": "nuclear", "weight": 4},
                {"type": solver, "tolerance": 1e-6},
                shape=(6, 8),
                loss=loss,
                threshold=0.3,
            ).solution
            excess.append(abs(problem.objective.value / best - 1))
    case, note = "four convex solvers under three losses, the worst", "against cvxpy"
    yield Row(case, "relative objective", max(excess), at_most=1e-5, note=note)


def measure_pyproximal(bench: Bench):
    data = nrsfm.load(bench.data("mocap/pickup.mat"))

    def tnh(**solver):
        settings = {f"stages.0.solver.{key}": value for key, value in solver.items()}
        settings |= {"problem.normalization": "rms", "stages.0.regularizer.weight": WEIGHT}
        return nrsfm.reconstruct(data, "tnh", known_cameras=True, settings=settings)

    objectives = np.array([row["objective"] for row in tnh(tolerance=1e-5).stages[0].history])
    goal = objectives[-1] * (1 + 1e-5)
    needed = int(np.argmax(objectives <= goal)) + 1
    ours = min(bench.timed(tnh, iterations=needed)[1] for _ in range(3))
    theirs = min(bench.units(_pyproximal_seconds(data, step, goal)) for step in STEPS)
    note = f"PyProximal takes {theirs:.2g}"
    yield Row("`tnh` on pickup, known cameras", "units", ours, at_most=theirs / 3, note=note)


def _run(bench: Bench, name: str, preset: str, *flags: str, repeat: int = 1):
    path = bench.data(f"mocap/{name}.mat")
    arguments = "reconstruct", path, "-c", preset, "-o", "out.h5", "--json", *flags
    return bench.nrsfm(*arguments, repeat=repeat)


def measure_pickup(bench: Bench):
    for preset, protocol in (("kernel", "relative"), ("generalized-trace", "reprojection")):
        run = _run(bench, "pickup", preset, repeat=3)
        note = f"`{protocol}` is {run.json[protocol]:.3g}"
        yield Row(f"`{preset}` on pickup", "units", run.units, at_most=0.7, note=note)


def measure_drink(bench: Bench):
    for cameras, protocol, flags in (
        ("known", "e3d", ["--known-cameras"]),
        ("unknown", "relative", []),
    ):
        tnh, kernel = (_run(bench, "drink", preset, *flags) for preset in ("tnh", "kernel"))
        case, rival = f"`kernel` on drink, {cameras} cameras", tnh.json[protocol]
        note = f"{kernel.units:.2g} units; `tnh` has {rival:.3g}"
        yield Row(case, protocol, kernel.json[protocol], at_most=rival, note=note)


def measure_points(bench: Bench):
    for preset in ("tnh", "kernel"):
        case = f"`{preset}`, a sheet of 100 frames × 100,000 points"
        yield growth(bench, case, preset, "sheet", (100, 10_000), (100, 100_000), known=True)


def measure_frames(bench: Bench):
    for preset, name, points, model in (
        ("kernel", "walker", None, "orthographic"),
        ("generalized-trace", "rigid", 40, "pinhole"),
    ):
        case, sizes = f"`{preset}`, 3,000 frames, 30% occluded", ((300, points), (3000, points))
        yield growth(bench, case, preset, name, *sizes, noise=0.003, occlude=0.3, model=model)


def _pyproximal_seconds(data, step, goal):
    """Its time to reach the objective `goal`, without the time spent on checking that."""
    import pyproximal

    tracks = data.tracks - data.tracks.mean(axis=1, keepdims=True)
    tracks /= np.sqrt(2 * np.mean(tracks**2))
    cameras = data.rotations[:, :2]
    frames, points = tracks.shape[:2]

    def errors(flat):
        return flat.reshape(frames, points, 3) @ cameras.transpose(0, 2, 1) - tracks

    class Reprojection(pyproximal.ProxOperator):
        def __call__(self, flat):
            return np.sum(errors(flat) ** 2)

        def prox(self, flat, tau):
            return flat - 2 * tau / (1 + 2 * tau) * (errors(flat) @ cameras).ravel()

    misfit, nuclear = Reprojection(), pyproximal.Nuclear((frames, 3 * points), WEIGHT)
    checking = 0.0

    def check(_, low_rank):
        nonlocal checking
        before = clock()
        penalty = WEIGHT * np.linalg.norm(low_rank.reshape(frames, -1), "nuc")
        reached = misfit(low_rank) + penalty <= goal
        checking += clock() - before
        if reached:
            raise StopIteration

    start = clock()
    with suppress(StopIteration):
        first = (tracks @ cameras).ravel()
        pyproximal.optimization.primal.ADMM(
            misfit, nuclear, first, step, niter=500, callback=check, callbackz=True
        )
    return clock() - start - checking
