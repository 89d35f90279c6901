"""Dai, Li and He: the block matrix method.

Akhter's four sequences at full length. Dai picked the number K of basis shapes for each sequence
by its 3D error, and these rows take his K, both for the cameras and for the last cut. The preset
alone knows no K; its figures are under "CMU motion capture". His figures with the true cameras are
those of Garg's Table 5.

Two things differ in every row. Our semidefinite program fixes its scale by the cameras' mean size,
where his depends on the signs of singular vectors. And the nuclear norm is minimized by ADMM under
a small weight, where he uses fixed-point continuation.
"""

import statistics

import nrsfm
from benchmarks.harness import Bench, Row

PAGE = "papers"
# K, and the published e3d with unknown and with known cameras.
SEQUENCES = {
    "drink": (12, 0.0266, 0.0238),
    "pickup": (12, 0.1731, 0.0497),
    "yoga": (10, 0.1150, 0.0334),
    "stretch": (11, 0.1034, 0.0456),
}


def measure_sequences(bench: Bench):
    for column, cameras in enumerate(("unknown", "known")):
        rows = []
        for name, (bases, *published) in SEQUENCES.items():
            data = nrsfm.load(bench.data(f"mocap/{name}.mat"))
            settings = {"problem.camera_bases": bases, "stages.1.solver.rank": bases}
            result = nrsfm.reconstruct(data, "bmm", settings=settings, known_cameras=bool(column))
            error = nrsfm.evaluate(result, data, ["e3d"])["e3d"]
            case = f"`bmm`, {cameras} cameras, {name}, K = {bases}"
            rows.append(Row(case, "e3d", error, published=published[column]))
        yield from rows
        mean = statistics.fmean(row.measured for row in rows)
        theirs = round(statistics.fmean(row.published for row in rows), 4)
        yield Row(f"`bmm`, {cameras} cameras, mean", "e3d", mean, published=theirs)
