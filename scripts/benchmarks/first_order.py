"""The nuclear norm and the kernel regularizer: accuracy of the solvers, speed and scale.

PyProximal's ADMM gets an exact proximal step for the data term, and the best of several fixed
steps, whose search is not counted. Both it and `tnh` are timed until their objective is within 1e-5
of the minimum. The sheets and the long walk are simulated, and timed in a fresh process from
arrays.
"""

from contextlib import suppress

import numpy as np

import nrsfm
from benchmarks.harness import Bench, Row, clock
from nrsfm.simulate.scenes import make_scene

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
    for loss, (misfit, solvers) in cases.items():
        problem = cp.Problem(cp.Minimize(misfit + 4 * cp.normNuc(matrix)))
        best, excess = problem.solve(solver="SCS", eps=1e-9), []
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
        case = f"against cvxpy, {loss} loss, worst of {', '.join(solvers)}"
        yield Row(case, "relative objective", max(excess), at_most=1e-5)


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
    yield Row("tnh on pickup, known cameras", "units", ours, note=f"{needed} iterations")
    theirs = {step: bench.units(_pyproximal_seconds(data, step, goal)) for step in STEPS}
    for words, steps in (("the best power of ten", STEPS[::2]), ("tuned on this input", STEPS)):
        step = min(steps, key=theirs.get)
        case = f"PyProximal's ADMM with its step {words}"
        yield Row(case, "units", theirs[step], note=f"step {step}")
        yield Row(f"tnh against {case}", "times faster", theirs[step] / ours, at_least=5)


def measure_drink(bench: Bench):
    path = bench.data("mocap/drink.mat")
    for cameras, flags in (("known", ["--known-cameras"]), ("unknown", [])):
        tnh, kernel = (
            bench.nrsfm("reconstruct", path, "-c", preset, "-o", "out.h5", "--json", *flags)
            for preset in ("tnh", "kernel")
        )
        protocol = "e3d" if flags else "relative"
        case = f"on drink, 1,102 frames, {cameras} cameras"
        yield Row(f"kernel {case}", "units", kernel.units, at_most=5)
        yield Row(f"tnh {case}", protocol, tnh.json[protocol])
        yield Row(f"kernel {case}", protocol, kernel.json[protocol])
        yield Row(f"kernel beats tnh {case}", protocol, kernel.json[protocol] < tnh.json[protocol])


def measure_points(bench: Bench):
    for preset in ("tnh", "kernel"):
        runs = [bench.call(_solve, preset, "sheet", 100, count) for count in (10_000, 100_000)]
        yield from _growth(bench, f"{preset} on a sheet of 100 frames × 100,000 points", *runs)


def measure_frames(bench: Bench):
    runs = [bench.call(_solve, "kernel", "walker", count, None) for count in (500, 5_000)]
    yield from _growth(bench, "kernel on a walk of 5,000 frames", *runs)


def _growth(bench, case, small, large):
    (seconds, error), fewer = large.value, small.value[0]
    yield Row(case, "units", bench.units(seconds))
    yield Row(case, "GB", large.gigabytes)
    yield Row(case, "relative", error)
    yield Row(f"{case}, against a tenth of the size", "time ratio", seconds / fewer, at_most=12)
    ratio = large.gigabytes / small.gigabytes
    yield Row(f"{case}, against a tenth of the size", "memory ratio", ratio, at_most=12)


def _solve(preset, scene, frames, points):
    data = make_scene(scene, frames, points)
    start = clock()
    result = nrsfm.reconstruct(data, preset, known_cameras=True)
    return clock() - start, nrsfm.evaluate(result, data, ["relative"])["relative"]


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
