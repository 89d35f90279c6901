"""The exported model, as COLMAP's own library reads it."""

from dataclasses import replace

import numpy as np
import pytest
from support.cameras import rigid_scene

import nrsfm
from nrsfm import io
from nrsfm.core.errors import InputError


@pytest.mark.parametrize("skew", [0.0, 0.1])
def test_colmap_reprojects_the_model_as_we_do(tmp_path, skew):
    pycolmap = pytest.importorskip("pycolmap")
    scene = rigid_scene(noise=0.3)
    shear = np.array([[1, skew, 0], [0, 1, 0], [0, 0, 1]])
    tracks = scene.tracks @ shear[:2, :2].T
    tracks[:, 0] = tracks[1:, 1] = tracks[4] = np.nan
    result = nrsfm.reconstruct(tracks, "pose", intrinsics=shear @ scene.intrinsics)
    io.save(result, tmp_path / "scene.colmap")

    model = pycolmap.Reconstruction(str(tmp_path / "scene.colmap"))
    assert (model.num_reg_images(), model.num_points3D()) == (9, 38)
    np.testing.assert_allclose(model.points3D[8].xyz, result.shapes[0, 7])
    stated = model.compute_mean_reprojection_error()
    model.update_point_3d_errors()
    assert model.compute_mean_reprojection_error() == pytest.approx(stated, rel=0.02)
    assert stated < 0.4


def test_a_projective_result_is_refused(tmp_path):
    result = nrsfm.reconstruct(replace(rigid_scene(), intrinsics=None), "pose")
    with pytest.raises(InputError, match="--intrinsics"):
        io.save(result, tmp_path / "scene.colmap")
    assert not list(tmp_path.iterdir())


def test_only_an_earlier_model_is_replaced(tmp_path):
    result, folder = nrsfm.reconstruct(rigid_scene(), "pose"), tmp_path / "scene.colmap"
    io.save(result, folder)
    io.save(result, folder)
    (folder / "notes.md").write_text("mine")
    with pytest.raises(InputError, match="new name"):
        io.save(result, folder)
    assert (folder / "notes.md").read_text() == "mine"
