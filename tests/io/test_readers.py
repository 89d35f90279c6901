"""Each reader gives the scene that went into the file."""

import os
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.io import savemat
from support import files
from support.files import NAMES, interleaved, pixels, scores, shapes

from nrsfm import InputError, Matrix, io


@pytest.fixture
def path(tmp_path):
    return tmp_path / "données 1.dat"


def mat(path, **variables):
    savemat(path, variables, appendmat=False)
    return path


def npz(path, **variables):
    with path.open("wb") as file:
        np.savez(file, **variables)
    return path


@pytest.mark.parametrize("kind", files.TRACK_WRITERS)
def test_format_is_told_by_content(kind, path):
    files.TRACK_WRITERS[kind](path)
    tracks = io.load(path)
    assert_array_equal(tracks.tracks, pixels())
    assert "20 frames of 7 points, 5.7% hidden" in tracks.notes[0]


def test_plain_files_are_read_and_written_without_the_slow_imports(tmp_path):
    (tmp_path / "a.csv").write_text(files.deeplabcut_csv())
    mat(tmp_path / "a.mat", W=files.interleaved(pixels()))
    program = """
import sys
from nrsfm import io
for name in ("a.mat", "a.h5", "a.csv"):
    assert "nrsfm.io.tables.headings" not in sys.modules
    io.save(io.load_views(name)[0], "a.h5")
slow = {"scipy", "matplotlib", "pydantic", "ruamel", "tomllib", "nrsfm.io.writers.motion"}
assert not slow & sys.modules.keys(), slow & sys.modules.keys()
"""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    subprocess.run([sys.executable, "-c", program], cwd=tmp_path, env=environment, check=True)


def test_a_least_confidence_hides_the_entries_of_a_matrix_too(tmp_path):
    io.save(Matrix(np.ones((2, 2)), weights=np.array([[1, 0.2], [0.6, 1]])), tmp_path / "a.h5")
    matrix = io.load(tmp_path / "a.h5", min_confidence=0.5)
    assert_array_equal(matrix.observed, [[True, False], [True, True]])


@pytest.mark.parametrize(
    "kind", ["deeplabcut-table", "deeplabcut-fixed", "deeplabcut-csv", "sleap"]
)
def test_pose_trackers_give_names_and_confidences(kind, path):
    files.TRACK_WRITERS[kind](path)
    tracks = io.load_tracks(path, min_confidence=0.5)
    assert tracks.point_names == NAMES
    assert_array_equal(tracks.visible, ~np.isnan(pixels()[..., 0]) & (scores() >= 0.5))
    assert_array_equal(tracks.confidence[tracks.visible], scores()[tracks.visible])


@pytest.mark.parametrize(
    "write",
    [
        files.write_pandas_fixed,
        files.write_sleap,
        lambda path: path.write_text(files.deeplabcut_csv(("tom", "jerry")), encoding="utf-8"),
    ],
)
def test_individuals(write, path):
    write(path)
    assert "--individual can choose jerry" in io.load(path).notes[0]
    assert_array_equal(io.load(path, individual="Jerry").tracks, pixels() + 100)
    assert io.load(path, individual="all").point_names[7] == "jerry/nose"
    with pytest.raises(InputError, match="no individual 'spike', only tom, jerry"):
        io.load(path, individual="spike")


def test_sleap_csv_places_rows_by_track_and_frame(path):
    header = ["track", "frame_idx", "instance.score"]
    header += [f"{name}.{axis}" for name in NAMES for axis in ("x", "y", "score")]
    values = np.dstack([pixels(), scores()]).reshape(20, -1).tolist()
    rows = [[who, f, 0.9, *values[f]] for f in range(20) for who in "ab" if (who, f) != ("b", 9)]
    path.write_text(files.csv_text([header, *rows]), encoding="utf-8")
    expected = pixels()
    expected[9] = np.nan
    assert_array_equal(io.load(path, individual="b").tracks, expected)


def test_mocap_file_has_truth_cameras_and_skeleton_but_its_estimate_is_no_truth(path):
    rotations = files.turns(20)
    world = shapes() @ rotations
    stored = {"W": interleaved(shapes()[..., :2]), "Shat": 3 * interleaved(world + 1), "scale": 3}
    mat(path, **stored)
    assert io.load(path).truth is None
    with pytest.raises(InputError, match="no 3D truth"):
        io.load_truth(path)
    assert_allclose(io.load_truth(path, var="Shat").truth, world + 1)

    edges = np.uint8([[1, 2], [2, 5]])
    mat(path, **stored, S=interleaved(world), Rs=rotations[:, :2].reshape(-1, 3), list=edges, K=5)
    tracks = io.load(path)
    assert_array_equal(tracks.truth, world)
    assert_allclose(tracks.rotations, rotations)
    assert tracks.edges.tolist() == [[0, 1], [1, 4]]
    assert tracks.intrinsics is None


def test_3d_points_alone_are_truth_and_tracks(path):
    tracks = io.load(mat(path, X=shapes().T))
    assert_array_equal(tracks.truth, shapes())
    assert_array_equal(tracks.tracks, shapes()[..., :2])
    assert "the 3D points are the truth" in tracks.notes[0]


def test_struct_arrays_of_views_with_truth_and_visibility(path):
    def views(field, values):
        return np.array([(view.T,) for view in values], dtype=[(field, object)])

    homogeneous = np.dstack([shapes()[..., :2], np.ones((20, 7))])
    seen = np.uint8(~np.isnan(pixels()[..., 0]))
    tracks = io.load(mat(path, p=views("p", homogeneous), Pgth=views("P", shapes()), v=seen))
    assert_array_equal(tracks.tracks, pixels())
    assert_array_equal(tracks.truth, shapes())


def test_integers_with_a_mask_and_intrinsics(path):
    matrix = interleaved(pixels()).round()
    intrinsics = np.uint16([[500, 0, 320], [0, 500, 240], [0, 0, 1]])
    mat(path, M=np.uint16(np.nan_to_num(matrix)), W=np.uint8(matrix > 0), K=intrinsics)
    assert_array_equal(io.load(path).tracks, pixels().round())
    assert_array_equal(io.load(path).intrinsics, intrinsics)


@pytest.mark.parametrize("version", ["4", "5"])
def test_sparse_matrices_are_hidden_where_they_have_no_entry(version, path):
    matrix = sparse.csc_array(np.nan_to_num(interleaved(pixels())))
    savemat(path, {"A": matrix}, appendmat=False, format=version)
    assert_array_equal(io.load_tracks(path).tracks, pixels())


@pytest.mark.parametrize("kind", ["csr", "csc", "coo"])
def test_sparse_matrices_from_scipy(kind, tmp_path):
    matrix = interleaved(pixels())
    sparse.save_npz(tmp_path / "a.npz", sparse.coo_array(np.nan_to_num(matrix)).asformat(kind))
    assert_array_equal(io.load_matrix(tmp_path / "a.npz").values, matrix)


def test_truth_that_is_rigid_or_has_an_unusual_name(path):
    tracks = interleaved(pixels())
    assert_array_equal(io.load(mat(path, W=tracks, X_gt=shapes()[0].T)).truth[9], shapes()[0])
    assert io.load(mat(path, W=tracks, markers=interleaved(shapes()))).truth is None
    assert_array_equal(io.load_truth(path).truth, shapes())


@pytest.mark.parametrize("x, y", [("track_x", "track_y"), ("X", "Y"), ("u", "v")])
def test_separate_x_and_y(x, y, path):
    mat(path, **{x: pixels()[..., 0].T, y: pixels()[..., 1].T})
    assert_array_equal(io.load(path).tracks, pixels())


def test_hopkins_gives_pixels_and_no_intrinsics(path):
    y = np.dstack([shapes()[..., :2], np.ones((20, 7))]).T
    tracks = io.load(
        mat(path, x=y / [[[320]], [[320]], [[1]]], y=y, s=np.ones((7, 1)), K=np.eye(3))
    )
    assert_array_equal(tracks.tracks, shapes()[..., :2])
    assert tracks.intrinsics is None


def test_olsson_views_list_their_points(path):
    points, index = np.empty((2, 20, 1), object)
    for frame, view in enumerate(pixels()):
        seen = np.flatnonzero(~np.isnan(view[:, 0]))
        points[frame, 0] = np.vstack([view[seen].T, np.ones(len(seen))])
        index[frame, 0] = np.uint16(seen + 1)
    mat(path, u_uncalib={"points": points, "index": index, "pointnr": 7}, U=np.ones((4, 7)))
    assert_array_equal(io.load(path).tracks, pixels())


def test_cotracker_and_tapir(path):
    guessed, seen = shapes()[..., :2], ~np.isnan(pixels()[..., 0])
    for saved in (
        {"pred_tracks": guessed[None], "pred_visibility": seen[None], "segm_mask": np.eye(9)},
        {"tracks": guessed.swapaxes(0, 1), "visibles": seen.T},
        {"tracks": guessed.swapaxes(0, 1), "occluded": ~seen.T, "query_points": shapes()[0]},
        {"tracks": guessed.swapaxes(0, 1)[None], "occlusion": np.where(seen.T, -4.0, 3.0)[None]},
    ):
        assert_array_equal(io.load(npz(path, **saved)).tracks, pixels())


def test_a_third_value_below_one_is_a_confidence(path):
    tracks = io.load(npz(path, keypoints=np.dstack([pixels(), scores()])))
    assert tracks.truth is None
    assert_array_equal(tracks.confidence, scores())


def test_several_candidates_ask_for_var(path):
    mat(path, left=interleaved(pixels()), right=interleaved(pixels() + 1))
    with pytest.raises(InputError, match=r"left \(40×7\), right \(40×7\); choose one with --var"):
        io.load(path)
    assert_array_equal(io.load(path, var="right").tracks, pixels() + 1)
    with pytest.raises(InputError, match="did you mean 'right'"):
        io.load(path, var="rihgt")


def test_colmap_model(tmp_path):
    files.write_colmap(tmp_path / "model")
    for source in (tmp_path / "model", tmp_path / "model" / "images.txt"):
        tracks = io.load(source)
        assert_array_equal(tracks.tracks, pixels())
        assert_allclose(tracks.rotations, files.turns(20), atol=1e-12)
        assert tracks.intrinsics.tolist() == [[500, 0, 320], [0, 500, 240], [0, 0, 1]]
        assert tracks.truth[5, 3].tolist() == [3, 0, 1]
        assert len(io.source_files(source)) == 3


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("as_floats", [True, False])
def test_c3d(order, as_floats, path):
    path.write_bytes(files.c3d_bytes(order, as_floats))
    expected = shapes()
    expected[3, 1] = np.nan
    assert_allclose(io.load_truth(path).truth, expected, atol=0.03)
    assert io.load_truth(path).point_names == NAMES


def test_a_matrix_stays_as_stored_and_only_its_mask_hides(path):
    values = np.random.default_rng(0).normal(size=(6, 9))
    values[0, :2] = 0, -1
    seen = np.arange(54).reshape(6, 9) % 5 < 4
    for marks in ({"W": np.uint8(seen)}, {"missing": ~seen}, {"mask": seen}):
        matrix = io.load_matrix(npz(path, M=values, **marks))
        assert_array_equal(matrix.values, np.where(seen, values, np.nan))
        assert matrix.point_size is None
    assert_array_equal(io.load_matrix(mat(path, M=values, W=2.5 * seen)).weights, 2.5 * seen)
    with pytest.raises(InputError, match="W has shape 9×6"):
        io.load_matrix(mat(path, M=values, W=np.uint8(seen.T)))


def test_other_numbers_are_not_taken_for_a_mask(path):
    first, second = np.random.default_rng(0).normal(size=(2, 6, 9))
    assert io.load_matrix(npz(path, train=first, valid=second), var="train").observed.all()
    for names in (("M_observed", "M_true"), ("X", "X_true")):
        npz(path, **dict(zip(names, (first, second), strict=True)))
        assert_array_equal(io.load_matrix(path).values, first)


def test_tracks_become_one_row_for_each_frame(path):
    for points in (pixels(), shapes()):
        matrix = io.load_matrix(npz(path, points=points))
        assert matrix.point_size == points.shape[2]
        assert_array_equal(matrix.values, points.reshape(20, -1))
    assert io.load_matrix(mat(path, W=interleaved(pixels()))).values.shape == (40, 7)
    assert io.load_matrix(path, layout="interleaved").values.shape == (20, 14)


def test_svmlight_leaves_out_zeros(path):
    path.write_text("1 1:0.5 2:2 3:1\n2 1:3 3:4 # two\n")
    assert io.load_matrix(path).values.tolist() == [[0.5, 2, 1], [3, 0, 4]]
