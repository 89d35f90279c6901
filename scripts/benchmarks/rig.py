"""Several fixed cameras.

Real trackers' output ([footage](data.md)). The truth is a robust triangulation of all the
recording's cameras, or the authors' labels where all are used. Anipose is aniposelib with the
board's calibration, on detections with a confidence of 0.3 or more (0.5 for the hand): the best of
plain triangulation and of `optim_points` with bones at two smoothings. Each set-up is measured with
the board's calibration. Its note adds the errors with no board, given only the lenses or the image
sizes, and the cameras' mean angle from the board's.

The weights were set on these eleven set-ups and on other cameras of their recordings. The twelve
others are different cameras and recordings. They served only as a check, on changes and on false
alarms. The long clip is simulated, with noise of 2% of the body's radius, wrong detections,
occlusions, swapped sides, distortion and clocks out of step.
"""

import statistics
from dataclasses import replace
from pathlib import Path

import numpy as np

import nrsfm
from benchmarks.harness import Bench, Row
from nrsfm import io
from nrsfm.geometry.lenses import lens_of
from nrsfm.geometry.rotations import nearest_rotation
from nrsfm.metrics import fixed_cameras
from nrsfm.simulate.detector import Detector
from nrsfm.simulate.rig import make_rig

TUNED = (
    "shelf_0:02 shelf_0:024 shelf_0:01234 balance:01 balance:012 mouse_2:25 mouse_2:034 "
    "hand_0:01 hand_0:012 fly:01 cheetah_1:012"
)
OTHERS = (
    "shelf_0:13 shelf_1:13 shelf_1:023 balance:13 balance_mediapipe:02 mouse_0:14 mouse_1:025 "
    "mouse_2:01 hand_1:12 hand_1:023 fly:02 cheetah_0:123"
)
LONG = 108_000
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


def _compare(bench: Bench, set_ups: str, label: str, tuned: bool):
    ratios, angles = {given: [] for given in GIVEN}, {given: [] for given in GIVEN}
    for each in (SetUp(bench, text) for text in set_ups.split()):
        peer, words = each.anipose(), []
        for given in GIVEN:
            result = each.solve(given)
            ratios[given].append(each.error(each.on_truth(result)) / peer)
            angles[given].append(each.angle(result))
            if given != "calibration":
                warned = any("determine the cameras" in line for line in result.warnings)
                words.append(
                    f"{given} {peer * ratios[given][-1]:.3f} "
                    f"({angles[given][-1]:.1f}°{', warned' * warned})"
                )
        if tuned:
            note = f"Anipose {peer:.3f}; {'; '.join(words)}"
            yield Row(each.name, "world", peer * ratios["calibration"][-1], note=note)
    for given, (mean, worst, angle) in GIVEN.items():
        case, most = f"{label}, given the {given}", max(ratios[given])
        median = statistics.median(angles[given])
        yield Row(
            case,
            "mean ratio to Anipose",
            statistics.fmean(ratios[given]),
            at_most=mean if tuned else None,
            note=f"worst {most:.2f}" + (f"; median angle {median:.2f}°" if angle else ""),
        )
        if tuned:
            yield Row(case, f"worst ratio at most {worst}", most <= worst)
        if tuned and angle:
            yield Row(case, f"median angle at most {angle}°", median <= angle)


def measure_eleven(bench: Bench):
    yield from _compare(bench, TUNED, "these eleven", True)


def measure_others(bench: Bench):
    yield from _compare(bench, OTHERS, "twelve others", False)


def measure_clocks(bench: Bench):
    rng, real, simulated = np.random.default_rng(0), [], []
    for text in ("shelf_0:024", "mouse_2:034", "hand_0:012"):
        each = SetUp(bench, text)
        whole = each.views
        for cuts in rng.integers(0, 51, (2, len(whole))):
            each.views = [
                replace(view.select_frames(slice(cut, None)), frame_indices=None)
                for view, cut in zip(whole, cuts, strict=True)
            ]
            real.append(np.abs(each.solve("sizes").cameras.offsets - cuts + cuts[0]).max())
    for seed, body in enumerate(("walker", "animal", "jumper")):
        views, cameras = make_rig(body, 120, seed=seed, offsets=20.0, noise=0.02, correlation=0.7)
        found = nrsfm.reconstruct([replace(view, intrinsics=None) for view in views])
        simulated.append(np.abs(found.cameras.offsets - cameras.offsets).max())
    yield Row(
        "shelf_0, mouse_2 and hand_0, up to 50 frames cut from each camera",
        "worst offset's error, frames",
        max(real),
        at_most=1,
        note=f"three simulated rigs: {max(simulated):.2f}",
    )
    yield Row("three simulated rigs", "offsets within 0.2 frames", max(simulated) <= 0.2)


def measure_world(bench: Bench):
    each = SetUp(bench, "shelf_0:024")
    knee, ankle = map(each.views[0].point_names.index, ("RKnee", "RAnkle"))
    shank = np.nanmedian(np.linalg.norm(each.truth[:, knee] - each.truth[:, ankle], axis=1))
    result = each.solve("sizes", length=f"RKnee:RAnkle={shank}")
    linear = fixed_cameras.world_alignment(each.on_truth(result), each.truth)[0]
    scale, case = np.linalg.norm(linear[2]), f"{each.name}, with one shank's length"
    tilt = np.degrees(np.arccos(linear[2, 2] / scale))
    note = f"the vertical is off by {tilt:.1f}°"
    yield Row(case, "error of the scale", abs(1 / scale - 1), at_most=0.04, note=note)
    yield Row(case, "the vertical is within 3°", tilt <= 3)


def _saved(bench: Bench, views: list[nrsfm.Tracks], **changes) -> list[Path]:
    files = [Path(f"cam_{c}.h5") for c in range(len(views))]
    for view, file in zip(views, files, strict=True):
        io.save(replace(view, truth=None, **changes), bench.scratch / file)
    return files


def measure_speed(bench: Bench):
    each = SetUp(bench, "shelf_0:01234")
    files = _saved(bench, each.views)
    run = bench.nrsfm("reconstruct", *files, "--known-cameras", "-o", "rig.h5", repeat=3)
    each.anipose((2,))
    note = f"aniposelib's solve alone, once compiled: {bench.timed(each.anipose, (2,))[1]:.2g}"
    yield Row(f"{each.name}, calibrated", "units", run.units, at_most=0.35, note=note)
    files = _saved(bench, each.views, intrinsics=None, distortion=None)
    run = bench.nrsfm("reconstruct", *files, "-o", "rig.h5", repeat=3)
    yield Row(f"{each.name}, image sizes only", "units", run.units, at_most=1)


def long_clip(frames: int) -> list[nrsfm.Tracks]:
    """Four cameras on a walker, with the middles of four bones to make 25 points."""
    clean, _ = make_rig("walker", frames, cameras=4, lens="distorted", offsets=20.0)
    detector = Detector(noise=0.02, correlation=0.7, outliers=0.01, occlude=0.1, swaps=0.02)
    views, names = [], (*clean[0].point_names, *(f"middle_{bone}" for bone in range(4)))
    for c, view in enumerate(clean):
        truth = np.hstack([view.truth, view.truth[:, view.edges[:4]].mean(axis=2)])
        lens = lens_of(view.intrinsics, view.distortion)
        filmed = nrsfm.Tracks(
            lens.image(truth @ view.rotations[0].T + view.translations[0]),
            truth=truth,
            point_names=names,
            edges=view.edges,
            symmetry=view.symmetry,
            image_size=view.image_size,
        )
        views.append(detector.detect(filmed, np.random.default_rng(c), swapping=c == 3))
    return views


def measure_long_clip(bench: Bench):
    whole = long_clip(LONG)

    def solved(start: int, frames: int):
        views = [view.select_frames(slice(start, start + frames)) for view in whole]
        run = bench.nrsfm("reconstruct", *_saved(bench, views), "-o", "rig.h5")
        result = nrsfm.load(bench.scratch / "rig.h5")
        kept = result.frame_indices < frames
        truth = views[0].truth[result.frame_indices[kept]]
        return run, fixed_cameras.world(result.shapes[kept], truth, np.ones(truth.shape[:2], bool))

    short = statistics.fmean(solved(start, 600)[1] for start in (0, LONG // 2))
    (tenth, _), (run, error) = solved(0, LONG // 10), solved(0, LONG)
    case = f"four cameras × {LONG:,} frames × 25 points, image sizes only"
    note = (
        f"a tenth of it: {tenth.units:.1f}; {run.gigabytes:.2f} GB; "
        f"world error {error:.4f}, and {short:.4f} on 600 frames"
    )
    yield Row(case, "units", run.units, at_most=40, note=note)
    yield Row(case, "within 2 GB", run.gigabytes <= 2)
    yield Row(case, "within 20% of a short clip's error", error <= 1.2 * short)
