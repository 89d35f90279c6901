"""Garg, Eriksson and Reid: deforming shapes (Tables 2, 4 and 5).

Drink, pickup, yoga and stretch from the CMU motion capture data, by the presets. The paper centres
each frame before it hides points, whereas we estimate the translations from what is left. Table 2
with gaps is the mean over three masks. In Table 4 the paper starts from a rigid factorization, and
the presets from a non-rigid one. Our `bmm` in Table 5 stands beside the figures of Dai's own code.
The `kernel` preset whitens the points and widens the kernel; `kernel-plain` does neither, as in
the paper, and `kernel-max` is the preset with the other width rule.
"""

import statistics

from benchmarks.harness import Bench, Row

PAGE = "papers"
SEQUENCES = ("drink", "pickup", "yoga", "stretch")
GAPS = {"complete": "complete", "half": "half hidden"}

# The published mean, and the most that we allow.
TABLE_2 = {
    ("tnh", "complete"): (0.0369, 0.039),
    ("kernel-max", "complete"): (0.0242, None),
    ("kernel", "complete"): (0.0227, 0.0227),
    ("kernel-plain", "complete"): (0.0227, None),
    ("tnh", "half"): (0.0747, None),
    ("kernel-max", "half"): (0.0565, None),
    ("kernel", "half"): (0.0551, 0.062),
    ("kernel-plain", "half"): (0.0551, None),
}
TABLE_4 = {
    ("tnh", "complete"): (0.0947, 0.1282, 0.2912, 0.1094),
    ("kernel-max", "complete"): (0.0926, 0.1071, 0.2683, 0.1043),
    ("kernel", "complete"): (0.0906, 0.1059, 0.2639, 0.1031),
    ("tnh", "half"): (0.0957, 0.1598, 0.2821, 0.1398),
    ("kernel-max", "half"): (0.0942, 0.1354, 0.2455, 0.1459),
    ("kernel", "half"): (0.0937, 0.1339, 0.2457, 0.1484),
}
TABLE_5 = {"tnh": (0.0237, 0.0482, 0.0333, 0.0431), "bmm": (0.0238, 0.0497, 0.0334, 0.0456)}


def measure_table_2(bench: Bench):
    run = bench.suite("garg-table2")
    for (method, gaps), (published, most) in TABLE_2.items():
        error = run.mean("e3d", method=method, degradation=gaps)
        case = f"Table 2, {method}, {GAPS[gaps]}, mean"
        yield Row(case, "e3d", error, published=published, at_most=most)


def measure_penalty_method(bench: Bench):
    changes = ["solver=penalty", "regularizer.whitening=0", "regularizer.width_factor=1"]
    flags = ["-c", "kernel", "--known-cameras", "--frames", "::10", "-o", "out.h5", "--json"]
    flags += [f"--set=stages.1.{change}" for change in changes]
    run = bench.nrsfm("reconstruct", bench.data("mocap/pickup.mat"), *flags)
    case = "Table 2, kernel-plain by the penalty method, complete, pickup"
    yield Row(case, "e3d", run.json["e3d"], published=0.0279)


def measure_table_4(bench: Bench):
    run = bench.suite("garg-table4")
    for (method, gaps), figures in TABLE_4.items():
        rows = {"method": method, "degradation": gaps}
        case = f"Table 4, {method}, {GAPS[gaps]}"
        if method == "kernel":
            for name, figure in zip(SEQUENCES, figures, strict=True):
                error = run.mean("e3d", input=name, **rows)
                yield Row(f"{case}, {name}", "e3d", error, published=figure)
        published = round(statistics.fmean(figures), 4)
        yield Row(f"{case}, mean", "e3d", run.mean("e3d", **rows), published=published)
    for gaps, words in GAPS.items():
        error = run.mean("e3d", method="kernel-rigid-start", degradation=gaps)
        published = round(statistics.fmean(TABLE_4["kernel", gaps]), 4)
        case = f"Table 4, kernel from a rigid start, {words}, mean"
        yield Row(case, "e3d", error, published=published)


def measure_table_5(bench: Bench):
    run = bench.suite("garg-table5")
    for method, figures in TABLE_5.items():
        for name, figure in zip(SEQUENCES, figures, strict=True):
            error = run.mean("e3d", method=method, input=name)
            yield Row(f"Table 5, {method}, {name}", "e3d", error, published=figure)
    yield Row("Table 5's setting, rbmm, mean", "e3d", run.mean("e3d", method="rbmm"))
