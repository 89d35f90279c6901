"""Several fixed cameras.

Real trackers' output ([footage](data.md)). The truth is a robust triangulation of all the
recording's cameras, or the authors' labels where all are used. Anipose is aniposelib with the
board's calibration, on detections with a confidence of 0.3 or more (0.5 for the hand): the best of
plain triangulation and of `optim_points` with bones at two smoothings. The rig's few weights were
set on the first eleven set-ups; the last twelve are other cameras and recordings, which served only
as a check. The angle is the cameras' mean from the board's.
"""

import statistics
from dataclasses import replace
from pathlib import Path

import numpy as np

import nrsfm
from benchmarks.harness import Bench, Row
from nrsfm import io
from nrsfm.geometry.rotations import nearest_rotation
from nrsfm.metrics import fixed_cameras
from nrsfm.simulate.rig import make_rig

TUNED = (
    "shelf_0:02 shelf_0:024 shelf_0:01234 balance:01 balance:012 mouse_2:25 mouse_2:034 "
    "hand_0:01 hand_0:012 fly:01 cheetah_1:012"
)
OTHERS = (
    "shelf_0:13 shelf_1:13 shelf_1:023 balance:13 balance_mediapipe:02 mouse_0:14 mouse_1:025 "
    "mouse_2:01 hand_1:12 hand_1:023 fly:02 cheetah_0:123"
)
# What is given, with the targets for the mean and the worst ratio to Anipose, and for the angle.
GIVEN = {"calibration": (0.85, 1.05, None), "lenses": (0.95, 1.3, 0.7), "sizes": (1.1, 1.6, 1.5)}


class SetUp:
    def __init__(self, bench: Bench, text: str) -> None:
        self.recording, cameras = text.split(":")
        self.name = f"{self.recording}, cameras {', '.join(cameras)}"
        path = bench.data(f"footage/{self.recording}.npz")
        every, stored = io.load_views(path), np.load(path)
        self.views = [every[int(c)] for c in cameras]
        self.truth = stored["labels" if len(cameras) == len(every) else "truth"].astype(float)
        self.counted = np.any([v.visible & (v.confidence >= 0.5) for v in self.views], axis=0)

    def solve(self, given: str, **options) -> nrsfm.Reconstruction:
        views = self.views
        if given == "sizes":
            views = [replace(view, intrinsics=None, distortion=None) for view in views]
        return nrsfm.reconstruct(views, known_cameras=given == "calibration", **options)

    def on_truth(self, result: nrsfm.Reconstruction) -> np.ndarray:
        shapes, kept = np.full(self.truth.shape, np.nan), result.frame_indices < len(self.truth)
        shapes[result.frame_indices[kept]] = result.shapes[kept]
        return shapes

    def error(self, shapes: np.ndarray) -> float:
        return fixed_cameras.world(shapes, self.truth, self.counted)

    def angle(self, result: nrsfm.Reconstruction) -> float:
        board = {view.camera_name: view.rotations[0] for view in self.views}
        ours, theirs = result.cameras.rotations, np.stack([board[n] for n in result.cameras.names])
        ours = ours @ nearest_rotation(np.einsum("cab,cad->bd", ours, theirs))
        cosines = (np.einsum("cab,cab->c", ours, theirs) - 1) / 2
        return float(np.degrees(np.arccos(np.clip(cosines, -1, 1))).mean())

    def anipose(self, smoothings: tuple[float, ...] = (0.5, 2)) -> float:
        from aniposelib.cameras import Camera, CameraGroup
        from scipy.spatial.transform import Rotation

        group = CameraGroup(
            [
                Camera(
                    matrix=view.intrinsics,
                    dist=np.zeros(5) if view.distortion is None else view.distortion,
                    rvec=Rotation.from_matrix(view.rotations[0]).as_rotvec(),
                    tvec=view.translations[0],
                )
                for view in self.views
            ]
        )
        least = 0.5 if self.recording.startswith("hand") else 0.3
        xy = np.stack(
            [np.where(v.confidence[..., None] >= least, v.tracks, np.nan) for v in self.views]
        )
        plain = np.array(group.triangulate(xy.reshape(len(xy), -1, 2))).reshape(self.truth.shape)
        bones = self.views[0].edges.tolist()
        smooth = [group.optim_points(xy, plain, bones, scale_smooth=s) for s in smoothings]
        return min(self.error(np.array(shapes)) for shapes in (plain, *smooth))


def _compare(bench: Bench, set_ups: str, label: str, targets: bool):
    ratios, angles = {given: [] for given in GIVEN}, {given: [] for given in GIVEN}
    for each in (SetUp(bench, text) for text in set_ups.split()):
        peer, words = each.anipose(), []
        for given in GIVEN:
            result = each.solve(given)
            ratios[given].append(each.error(each.on_truth(result)) / peer)
            angles[given].append(each.angle(result))
            if given != "calibration":
                doubted = any("determine the cameras" in line for line in result.warnings)
                words.append(
                    f"{given} only {peer * ratios[given][-1]:.3f} "
                    f"({angles[given][-1]:.1f}°{', warned' * doubted})"
                )
        note = f"Anipose {peer:.3f}; {'; '.join(words)}"
        yield Row(each.name, "world", peer * ratios["calibration"][-1], note=note)
    for given, bounds in GIVEN.items():
        mean, worst, angle = bounds if targets else (None, None, None)
        case = f"{label}, given the {given}"
        yield Row(case, "mean ratio to Anipose", statistics.fmean(ratios[given]), at_most=mean)
        yield Row(case, "worst ratio to Anipose", max(ratios[given]), at_most=worst)
        if given != "calibration":
            yield Row(
                case, "median angle, degrees", statistics.median(angles[given]), at_most=angle
            )


def measure_eleven(bench: Bench):
    yield from _compare(bench, TUNED, "these eleven", True)


def measure_others(bench: Bench):
    yield from _compare(bench, OTHERS, "these twelve", False)


def measure_clocks(bench: Bench):
    rng = np.random.default_rng(0)
    for text in ("shelf_0:024", "mouse_2:034", "hand_0:012"):
        each, misses = SetUp(bench, text), []
        whole = each.views
        for cuts in rng.integers(0, 51, (3, len(whole))):
            each.views = [
                replace(view.select_frames(slice(cut, None)), frame_indices=None)
                for view, cut in zip(whole, cuts, strict=True)
            ]
            misses.append(np.abs(each.solve("sizes").cameras.offsets - cuts + cuts[0]).max())
        yield Row(
            f"{each.name}, up to 50 frames cut, three times",
            "worst offset's error, frames",
            max(misses),
            at_most=1,
        )
    misses = []
    for seed, body in enumerate(("walker", "animal", "jumper")):
        views, cameras = make_rig(body, 120, seed=seed, offsets=20.0, noise=0.02, correlation=0.7)
        found = nrsfm.reconstruct([replace(view, intrinsics=None) for view in views])
        misses.append(np.abs(found.cameras.offsets - cameras.offsets).max())
    yield Row(
        "three simulated rigs, 2% noise", "worst offset's error, frames", max(misses), at_most=0.2
    )


def measure_world(bench: Bench):
    each = SetUp(bench, "shelf_0:024")
    knee, ankle = map(each.views[0].point_names.index, ("RKnee", "RAnkle"))
    shank = np.nanmedian(np.linalg.norm(each.truth[:, knee] - each.truth[:, ankle], axis=1))
    result = each.solve("sizes", length=f"RKnee:RAnkle={shank}")
    linear = fixed_cameras.world_alignment(each.on_truth(result), each.truth)[0]
    scale, case = np.linalg.norm(linear[2]), f"{each.name}, with one shank's length"
    yield Row(case, "error of the scale", abs(1 / scale - 1), at_most=0.04)
    yield Row(
        case,
        "error of the vertical, degrees",
        np.degrees(np.arccos(linear[2, 2] / scale)),
        at_most=3,
    )


def measure_speed(bench: Bench):
    each = SetUp(bench, "shelf_0:01234")
    files = [Path(f"cam_{c}.h5") for c in range(len(each.views))]
    for view, file in zip(each.views, files, strict=True):
        io.save(replace(view, truth=None), bench.scratch / file)
    run = bench.nrsfm("reconstruct", *files, "--known-cameras", "-o", "rig.h5")
    each.anipose((2,))
    note = f"aniposelib's solve alone, once compiled: {bench.timed(each.anipose, (2,))[1]:.2g}"
    yield Row(f"{each.name}, calibrated", "units", run.units, note=note)
    for view, file in zip(each.views, files, strict=True):
        io.save(replace(view, truth=None, intrinsics=None, distortion=None), bench.scratch / file)
    yield Row(
        f"{each.name}, image sizes only",
        "units",
        bench.nrsfm("reconstruct", *files, "-o", "rig.h5").units,
    )
