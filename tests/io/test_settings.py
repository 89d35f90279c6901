"""YAML, --set, intrinsics and skeletons."""

import numpy as np
import pytest
from scipy.io import savemat
from support import files

from nrsfm import InputError, Tracks, io

INTRINSICS = [[500, 0, 320], [0, 500, 240], [0, 0, 1]]


def test_settings_are_yaml():
    assert io.parse_settings(["a.b=1e-7", "c=[1, no]", "d=x=y"]) == {
        "a.b": 1e-7,
        "c": [1, "no"],
        "d": "x=y",
    }
    with pytest.raises(InputError, match="KEY=VALUE"):
        io.parse_settings(["weight"])


def test_a_result_serves_as_a_config(tmp_path):
    io.save(files.full_reconstruction(), tmp_path / "result.h5")
    assert io.load_config(tmp_path / "result.h5") == files.full_reconstruction().config


@pytest.mark.parametrize(
    "text, message",
    [
        ("a:\n\tb: 1\n", "line 2.*spaces, not tabs"),
        ("a: 1\na: 2\n", "line 2.*duplicate"),
        ("a: !!python/object/apply:os.getcwd []\n", "not valid YAML"),
        ("a: &a [*a]\n", "contains itself"),
        ("[" * 2000, "nested past the limit"),
        ("just words\n", "holds no config"),
    ],
)
def test_bad_yaml(saved, text, message):
    with pytest.raises(InputError, match=message):
        io.load_config(saved(text))


@pytest.mark.parametrize(
    "text",
    [
        "  500,0,320\n  0,500,240\n  0,0,1\n",
        "500,0;0;320\n0;500,0;240\n0;0;1\n",
        "# camera 2\n500 0 0\n0 500 0\n320 240 1\n",
        "[[500.   0. 320.]\n [  0. 500. 240.]\n [  0.   0.   1.]]\n",
        "K = [500 0 320; 0 500 240; 0 0 1];",
        "500 320 240\n",
        "fx: 500\nfy: 500\ncx: 320\ncy: 240\n",
        '{"K": [[500, 0, 320], [0, 500, 240], [0, 0, 1]]}',
        "%YAML:1.0\n---\ncamera_matrix: !!opencv-matrix\n  data: [500,0,320,0,500,240,0,0,1]\n",
    ],
)
def test_intrinsics_files(saved, text):
    assert io.load_intrinsics(saved(text)).tolist() == INTRINSICS


def test_intrinsics_from_numbers_and_arrays(tmp_path):
    savemat(tmp_path / "camera.mat", {"L": np.eye(3), "K": INTRINSICS})
    for source in ("500,320,240", "500, 500, 320, 240", tmp_path / "camera.mat"):
        assert io.load_intrinsics(source).tolist() == INTRINSICS
    for source, message in (("500,320", "F,CX,CY"), ("0,1,2", "singular"), ("k.txt", "no such")):
        with pytest.raises(InputError, match=message):
            io.load_intrinsics(source)


def test_skeleton_by_names_or_indices(saved):
    tracks = Tracks(files.pixels(), point_names=files.NAMES)
    text = "edges: [[nose, Hip], [3, 4]]\nlengths: [2.5, null]\nsymmetry: [[left ear, épaule]]\n"
    tracks = io.load_skeleton(saved(text), tracks)
    assert (tracks.edges.tolist(), tracks.symmetry.tolist()) == ([[0, 3], [3, 4]], [[1, 2]])
    np.testing.assert_array_equal(tracks.edge_lengths, [2.5, np.nan])

    project = "Task: mice\nuniquebodyparts: [wall]\nskeleton:\n- - nose\n  - tail\n- [wall, paw]\n"
    tracks = io.load_skeleton(saved(project), tracks)
    assert tracks.edges.tolist() == [[0, 4]]
    assert tracks.edge_lengths is None


@pytest.mark.parametrize(
    "text, message",
    [
        ("edges: [[nose, tale]]", "did you mean 'tail'"),
        ("edges: [[0, 7]]", "0 to 6"),
        ("edges: [[0, 1, 2]]", "give a pair"),
        ("edges: [[0, 1]]\nlengths: [1, 2]", "list of 1 numbers"),
        ("edges: [[0, 1]]\nlengths: [-1]", "positive"),
        ("egdes: [[0, 1]]", "did you mean 'edges'"),
    ],
)
def test_bad_skeleton(saved, text, message):
    with pytest.raises(InputError, match=message):
        io.load_skeleton(saved(text), Tracks(files.pixels(), point_names=files.NAMES))


@pytest.mark.parametrize(
    "names, edges", [(tuple("abcabc"), "[[a, b], [b, c]]"), (None, "[[0, 1], [1, 2]]")]
)
def test_every_individual_gets_the_skeleton(saved, names, edges):
    couple = Tracks(np.ones((3, 6, 2)), point_names=names, individuals=tuple("xxxyyy"))
    tracks = io.load_skeleton(saved(f"edges: {edges}\nlengths: [1, 2]\nsymmetry: [[0, 2]]"), couple)
    lengths = dict(zip(map(tuple, tracks.edges.tolist()), tracks.edge_lengths, strict=True))
    assert lengths == {(0, 1): 1, (1, 2): 2, (3, 4): 1, (4, 5): 2}
    assert tracks.symmetry.tolist() == [[0, 2], [3, 5]]
