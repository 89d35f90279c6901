"""Small files in other programs' formats, written from their descriptions, all of one scene."""

import pickle
import struct

import h5py
import numpy as np
from scipy.io import savemat

from nrsfm import Completion, Matrix, Reconstruction, Tracks
from nrsfm.core.estimate import ShapePrior
from nrsfm.core.summary import Stop, Summary

NAMES = ("nose", "left ear", "épaule", "hip", "tail", "paw", "knee")


def turns(frames):
    angles = 0.04 * np.arange(frames)
    cos, sin, zero = np.cos(angles), np.sin(angles), 0 * angles
    rows = [[cos, zero, sin], [zero, 1 + zero, zero], [-sin, zero, cos]]
    return np.transpose(rows, (2, 0, 1))


def shapes(frames=20, points=7):
    """(F, P, 3) in the camera frame: a cloud that turns and sways, in pixels."""
    rng = np.random.default_rng(1)
    cloud, sway = rng.normal(size=(2, points, 3))
    moving = cloud + 0.1 * np.sin(np.arange(frames) / 5)[:, None, None] * sway
    return np.round(60 * moving @ turns(frames).swapaxes(1, 2) + (320, 240, 500), 2)


def pixels(frames=20, points=7):
    """(F, P, 2): their image, with gaps."""
    tracks = shapes(frames, points)[..., :2].copy()
    tracks[3:6, 1] = tracks[-4:, 4] = tracks[0, 2] = np.nan
    return tracks


def scores(frames=20, points=7):
    return np.round(np.random.default_rng(2).uniform(0.3, 1, (frames, points)), 2)


def interleaved(points):
    return points.swapaxes(1, 2).reshape(-1, points.shape[1])


def csv_text(rows):
    def cell(value):
        return "" if isinstance(value, float) and np.isnan(value) else str(value)

    return "".join(",".join(map(cell, row)) + "\n" for row in rows)


def long_csv():
    rows = [
        [frame, name, *point]
        for frame, points in enumerate(pixels().tolist())
        for name, point in zip(NAMES, points, strict=True)
    ]
    return csv_text([["frame", "point", "x", "y"], *rows])


def wide_csv():
    header = ["frame", *(f"{name}_{axis}" for name in NAMES for axis in "xy")]
    return csv_text(
        [header, *([f, *row] for f, row in enumerate(pixels().reshape(20, -1).tolist()))]
    )


def track_text():
    rows = np.nan_to_num(pixels(), nan=-1).swapaxes(0, 1).reshape(7, -1)
    return "".join(" ".join(map(str, row)) + "\n" for row in rows.tolist())


def deeplabcut_table(animals=()):
    """Columns and values. Each further animal is 100 pixels further on; gaps are 0, 0, 0."""
    levels = [(animal,) for animal in animals] or [()]
    axes = ("x", "y", "likelihood")
    columns = [("net", *level, name, axis) for level in levels for name in NAMES for axis in axes]
    blocks = [np.dstack([pixels() + 100 * i, scores()]) for i in range(len(levels))]
    values = np.concatenate(blocks, axis=1)
    values[np.isnan(values[..., 0])] = 0
    return columns, values.reshape(20, -1)


def deeplabcut_csv(animals=()):
    columns, values = deeplabcut_table(animals)
    titles = ["scorer", *["individuals"] * bool(animals), "bodyparts", "coords"]
    header = [[title, *row] for title, row in zip(titles, zip(*columns, strict=True), strict=True)]
    return csv_text([*header, *([f, *row] for f, row in enumerate(values.tolist()))])


def write_pandas_table(path, pickled=None):
    columns, values = deeplabcut_table()
    table = np.zeros(20, [("index", "i8"), ("values_block_0", "f8", (len(columns),))])
    table["index"], table["values_block_0"] = range(20), values
    with h5py.File(path, "w") as file:
        group = file.create_group("df_with_missing")
        group.attrs["pandas_type"] = np.bytes_("frame_table")
        group["table"] = table
        group["table"].attrs["values_block_0_kind"] = np.bytes_(pickled or pickle.dumps(columns, 0))


def write_pandas_fixed(path):
    columns, values = deeplabcut_table(("tom", "jerry"))
    with h5py.File(path, "w") as file:
        group = file.create_group("tracks")
        group.attrs.update(pandas_type=np.bytes_("frame"), nblocks=1, block0_items_nlevels=4)
        group["axis1"], group["block0_values"] = np.arange(20), values
        for level, cells in enumerate(zip(*columns, strict=True)):
            names, codes = np.unique(cells, return_inverse=True)
            group[f"block0_items_level{level}"] = np.char.encode(names, "utf-8")
            group[f"block0_items_label{level}"] = codes


def write_sleap(path):
    with h5py.File(path, "w") as file:
        file["tracks"] = np.stack([pixels(), pixels() + 100], axis=3).T
        file["point_scores"] = np.stack([scores()] * 2, axis=2).T
        file["node_names"] = np.char.encode(NAMES, "utf-8")
        file["track_names"] = np.array([b"tom", b"jerry"])
        file["edge_inds"] = [[0, 1], [1, 2]]


def write_mat73(path, variables):
    """A dict is a struct, a list a cell array, and a string a char array."""

    def put(group, name, value):
        if isinstance(value, dict):
            node = group.create_group(name)
            for field, item in value.items():
                put(node, field, item)
        elif isinstance(value, list):
            cells = group.file.require_group("#refs#")
            references = [[put(cells, str(len(cells)), item).ref] for item in value]
            node = group.create_dataset(name, data=references, dtype=h5py.ref_dtype)
        elif isinstance(value, str):
            node = group.create_dataset(name, data=[[ord(c)] for c in value], dtype="u2")
            node.attrs["MATLAB_class"] = np.bytes_("char")
        else:
            node = group.create_dataset(name, data=np.atleast_2d(value).T)
        return node

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            put(file, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def bal_text():
    seen = np.argwhere(~np.isnan(pixels()[..., 0]))
    rows = [f"{f} {p}  {pixels()[f, p, 0]} {-pixels()[f, p, 1]}\n" for f, p in seen]
    return f"20 7 {len(rows)}\n{''.join(rows)}" + "0.5\n" * (9 * 20 + 3 * 7)


def write_colmap(folder):
    folder.mkdir()
    (folder / "cameras.txt").write_text("# Camera list\n1 SIMPLE_PINHOLE 640 480 500 320 240\n")
    (folder / "points3D.txt").write_text("".join(f"{p + 1} {p} 0 1 0 0 0 0\n" for p in range(7)))
    lines = []
    for frame in reversed(range(20)):
        seen = [f"{x} {y} {p + 1}" for p, (x, y) in enumerate(pixels()[frame]) if x == x]
        half = 0.02 * frame
        lines.append(f"{40 - frame} {np.cos(half)} 0 {np.sin(half)} 0 0 0 5 1 view {frame}.png")
        lines.append(" ".join([*seen, "1 2 -1"]))
    (folder / "images.txt").write_text("# Image list\n" + "\n".join(lines) + "\n")


def c3d_bytes(order="<", as_floats=True):
    """The shapes, with two analog samples in each frame, and marker 1 lost in frame 3."""
    scale = -1.0 if as_floats else 0.05
    samples = np.dstack([shapes() / abs(scale), np.zeros((20, 7))])
    samples[3, 1, 3] = -1
    frames = np.hstack([samples.reshape(20, -1), np.ones((20, 2))])
    body = frames.astype(f"{order}f4") if as_floats else frames.round().astype(f"{order}i2")
    header = struct.pack(f"{order}2B5HfH", 2, 0x50, 7, 2, 1, 20, 0, scale, 3)
    labels = b"\xff\x02\x0a\x07" + b"".join(name.encode().ljust(10) for name in NAMES) + b"\0"
    parameters = bytes([1, 0x50, 1, 84 if order == "<" else 86])
    parameters += b"\x05\xffPOINT" + struct.pack(f"{order}H", 3) + b"\0"
    parameters += b"\x06\x01LABELS" + struct.pack(f"{order}H", 2 + len(labels)) + labels
    return header.ljust(512, b"\0") + parameters.ljust(512, b"\0") + body.tobytes()


def _text(make):
    return lambda path: path.write_text(make(), encoding="utf-8")


def _opened(write):
    def writer(path):
        with path.open("wb") as file:
            write(file)

    return writer


def _write_plain_hdf5(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("session/xy", data=pixels(), compression="gzip")
        file["session/time"] = np.arange(20.0)


def _views():
    return [np.vstack([view.T, np.ones(7)]) for view in pixels()]


def _cells(items):
    cells = np.empty(len(items), object)
    cells[:] = items
    return cells


# Each writes `pixels()` to a path, whatever its name.
TRACK_WRITERS = {
    "mat4": _opened(lambda f: savemat(f, {"W": interleaved(pixels()), "K": 3}, format="4")),
    "mat5": _opened(lambda f: savemat(f, {"run": {"views": _cells(_views()), "by": "me"}})),
    "mat7": _opened(lambda f: savemat(f, {"W": interleaved(pixels())}, do_compression=True)),
    "mat73": lambda path: write_mat73(path, {"run": {"views": _views(), "by": "me"}}),
    "hdf5": _write_plain_hdf5,
    "npy": _opened(lambda f: np.save(f, pixels())),
    "npz": _opened(lambda f: np.savez_compressed(f, tracks=pixels()[None], fps=30)),
    "deeplabcut-table": write_pandas_table,
    "deeplabcut-fixed": write_pandas_fixed,
    "deeplabcut-csv": _text(deeplabcut_csv),
    "sleap": write_sleap,
    "long-csv": _text(long_csv),
    "wide-csv": _text(wide_csv),
    "track-text": _text(track_text),
    "bal": _text(bal_text),
}


def full_tracks():
    """Tracks with every field."""
    return Tracks(
        pixels(),
        confidence=scores(),
        rotations=turns(20),
        intrinsics=[[500, 0, 320], [0, 510, 240], [0, 0, 1]],
        truth=shapes() / 7,
        edges=[[0, 1], [1, 6]],
        point_names=NAMES,
        translations=shapes()[:, 0],
        scales=np.linspace(1, 2, 20),
        edge_lengths=[2, np.nan],
        symmetry=[[1, 2]],
    )


def _record():
    history = [{"objective": 2.0, "seconds": 0.5}, {"objective": 1.0, "seconds": 1.0, "gap": 0.1}]
    return {
        "config": {"problem": {"type": "orthographic"}, "stages": [{"solver": {"type": "admm"}}]},
        "stages": [Summary("nuclear by admm", Stop.ITERATION_LIMIT, history, 1.5, {"gap": 0.1})],
        "tool_version": "0.1.0",
        "checksum": "0123abcd",
        "notes": ["a note"],
        "warnings": ["a warning, é"],
    }


def full_reconstruction():
    """A result with every field. Its cameras differ from those that its input gave."""
    given = full_tracks()
    given.truth = given.translations = given.scales = None
    given.frame_indices = np.arange(0, 40, 2)
    local = {"pairs": np.array([[0, 1], [2, 3]]), "lengths": np.array([1.5, 2.5])}
    return Reconstruction(
        input=given,
        reprojection=shapes()[..., :2],
        shapes=shapes(),
        rotations=turns(20)[::-1],
        translations=shapes()[:, 1],
        scales=np.ones(20),
        intrinsics=np.array([[600.0, 0, 320], [0, 600, 240], [0, 0, 1]]),
        uncertainty=scores(),
        outliers=scores() > 0.95,
        projections=np.dstack([turns(20), np.ones((20, 3))]),
        points=np.column_stack([shapes()[0], np.ones(7)]),
        prior=ShapePrior(shapes()[0], np.eye(21), 0.25, local),
        frame_indices=np.arange(0, 40, 2),
        **_record(),
    )


def full_matrix():
    values = np.outer([1.0, 2, 3], [1, 0.5, -1, 4])
    values[1, 2] = np.nan
    return Matrix(values, np.full((3, 4), 2.0), ("a", "b c", "é"), ("w", "x", "y", "z"), "site")


def full_completion():
    left, right = np.array([[1.0], [2], [3]]), np.array([[1], [0.5], [-1], [4]])
    return Completion(
        input=full_matrix(),
        completed=left @ right.T,
        factors=(left, right),
        report={"rank": 1, "undetermined_rows": []},
        **_record(),
    )


FULL = {
    "tracks": full_tracks,
    "matrix": full_matrix,
    "reconstruction": full_reconstruction,
    "completion": full_completion,
}


def assert_same(actual, expected):
    """Equal field by field, at any depth."""
    if hasattr(expected, "__dataclass_fields__"):
        assert type(actual) is type(expected)
        actual, expected = vars(actual), vars(expected)
        if expected.get("frame_indices", 0) is None and actual["frame_indices"] is not None:
            # A table states the numbers of its frames, even where they just count from 0.
            expected = expected | {"frame_indices": np.arange(len(expected["tracks"]))}
    if isinstance(expected, dict):
        assert actual.keys() == expected.keys()
        for key in expected:
            assert_same(actual[key], expected[key])
    elif isinstance(expected, list | tuple):
        assert type(actual) is type(expected)
        for mine, theirs in zip(actual, expected, strict=True):
            assert_same(mine, theirs)
    elif isinstance(expected, np.ndarray):
        np.testing.assert_array_equal(actual, expected, strict=True)
    else:
        assert actual == expected
