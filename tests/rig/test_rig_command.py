"""`nrsfm reconstruct` on several files, and calibration files."""

import shutil
import tomllib
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import nrsfm
from nrsfm.api.calibration import calibrated
from nrsfm.core.cameras import PER_CAMERA
from nrsfm.io.calibration import load_calibration, write_calibration
from nrsfm.simulate.rig import make_rig

FILES = ["cam_a.h5", "cam_b.h5", "cam_c.h5"]
WITH = ["--calibration", "cams.toml"]


@pytest.fixture
def rig(cli):
    """Three cameras' files with nothing but their tracks, and their calibration."""
    views, cameras = make_rig("walker", 24, noise=0.005, lens="distorted")
    for view, name in zip(views, FILES, strict=True):
        nrsfm.save(nrsfm.Tracks(view.tracks, view.confidence, point_names=view.point_names), name)
    write_calibration(cameras, Path("cams.toml"))
    return views, cameras


@pytest.mark.parametrize("container", ["h5", "mat", "npz"])
def test_a_result_keeps_its_cameras_and_runs_again(cli, rig, container):
    views, cameras = rig
    path = f"first.{container}"
    summary = cli("reconstruct", *FILES[::-1], *WITH, "--fps", 30, "-o", path, "--json").json
    assert "cam_c goes with the calibration's cam_c, by name" in summary["notes"]
    assert [camera["name"] for camera in summary["cameras"]] == ["cam_c", "cam_b", "cam_a"]
    first = nrsfm.load(path)
    np.testing.assert_allclose(first.shapes, views[0].truth, atol=0.02)
    for name in PER_CAMERA:
        np.testing.assert_allclose(
            getattr(first.cameras, name), getattr(cameras, name)[::-1], atol=1e-9
        )
    np.testing.assert_array_equal(first.cameras.inputs[2].tracks, views[0].tracks)
    np.testing.assert_allclose(first.rotations[5], cameras.rotations[2], atol=1e-9)
    assert first.fps == 30 and first.image_size.tolist() == [1920, 1080]
    assert first.frame_indices.tolist() == list(range(24))
    assert cli("reconstruct", path, "-c", path, "-o", "again.h5").status == 0
    np.testing.assert_allclose(nrsfm.load("again.h5").shapes, first.shapes, atol=1e-9)


def test_a_found_calibration_serves_anipose_and_the_next_session(cli, rig):
    flags = ["--intrinsics", "cams.toml", "--length", "0:1=0.5m"]
    assert cli("reconstruct", *FILES, *flags, "-o", "first.h5").status == 0
    assert cli("convert", "first.h5", "found.toml").status == 0
    assert cli("reconstruct", *FILES, "--calibration", "found.toml", "-o", "next.h5").status == 0
    first, later = nrsfm.load("first.h5"), nrsfm.load("next.h5")
    np.testing.assert_allclose(later.shapes, first.shapes, atol=1e-3)
    assert later.unit == "m"
    for table in list(tomllib.loads(Path("found.toml").read_text()).values())[:-1]:
        assert {"name", "size", "matrix", "distortions", "rotation", "translation"} <= table.keys()
    group = pytest.importorskip("aniposelib.cameras").CameraGroup.load("found.toml")
    images = np.asarray(group.project(first.shapes.reshape(-1, 3)))
    np.testing.assert_allclose(images[0], first.reprojection.reshape(-1, 2), atol=1e-2)


def test_a_fisheye_survives_the_file(tmp_path):
    cameras = make_rig("walker", 5, lens="fisheye", cameras=12)[1]
    write_calibration(cameras, tmp_path / "cams.toml")
    back = load_calibration(tmp_path / "cams.toml")
    assert back.names == cameras.names and back.fisheye.all()
    np.testing.assert_allclose(back.distortion, cameras.distortion)


@pytest.mark.parametrize(
    ("files", "names", "expected"),
    [
        (["vid-camB", "vid-camA"], ["A", "B"], [1, 0]),
        (["cam02_json", "cam01_json"], ["cam_01", "cam_02"], [1, 0]),
        (["trial1_cam3", "trial1_cam1"], ["1", "2", "3"], [2, 0]),
        (["backL", "back"], ["back", "mid", "backL"], [2, 0]),
        (["cam1", "cam2"], ["cam_0", "cam_1"], [0, 1]),
        (["left", "right"], ["x", "y"], [0, 1]),
    ],
)
def test_cameras_go_with_files_by_name_or_else_by_order(files, names, expected):
    views, cameras = make_rig("walker", 3, cameras=len(names))
    views = [replace(view, camera_name=name) for view, name in zip(views, files, strict=False)]
    found = calibrated(views, replace(cameras, names=tuple(names)))
    np.testing.assert_array_equal([v.intrinsics for v in found], cameras.intrinsics[expected])


def test_frames_are_counted_in_the_first_cameras(cli, rig):
    assert cli("reconstruct", *FILES, *WITH, "--frames", "4:20:2", "-o", "out.h5").status == 0
    result = nrsfm.load("out.h5")
    assert result.frame_indices.tolist() == list(range(4, 20, 2))
    np.testing.assert_allclose(result.shapes, rig[0][0].truth[4:20:2], atol=0.03)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--calibration", "two.toml"], ["two.toml", "2 cameras for 3 files"]),
        (["--calibration", "cam_a.h5"], ["cam_a.h5", "not a result"]),
        (["--calibration", "cut.toml"], ["cut.toml", "no calibration"]),
        (["--calibration", "short.toml"], ["short.toml", "[cam_00]", "translation"]),
        (["--offsets", "soon"], ["--offsets", "auto"]),
        (["--image-size", "1920"], ["--image-size", "W,H"]),
        (["--fps", "30,60"], ["--fps", "each camera"]),
        (["--length", "nose=3"], ["--length", "NAME:NAME=VALUE"]),
        (["--length", "beak:tail=3"], ["'beak'"]),
        (["-c", "tnh"], ["one camera"]),
        (["--mirror"], ["one camera"]),
        (["--known-cameras"], ["cam_a", "--calibration"]),
        (["cam_a.h5"], ["cam_a.h5", "twice"]),
        (["other.h5"], ["other", "do not match"]),
        (["fewer.h5"], ["fewer has 20 points", "21"]),
    ],
    ids=lambda value: " ".join(value),
)
def test_bad_input_gets_one_line(cli, rig, flags, words):
    views = rig[0]
    write_calibration(make_rig("walker", 3, cameras=2)[1], Path("two.toml"))
    text = Path("cams.toml").read_text()
    Path("cut.toml").write_text(text[:150])
    Path("short.toml").write_text(text.replace("translation = [", "translation = [1.0,", 1))
    nrsfm.save(nrsfm.Tracks(views[0].tracks, point_names=[f"p{i}" for i in range(21)]), "other.h5")
    nrsfm.save(nrsfm.Tracks(views[0].tracks[:, :20]), "fewer.h5")
    cli("reconstruct", *FILES, *flags, "-o", "out.h5").refused(*words)
    assert not Path("out.h5").exists()


def test_flags_that_do_nothing_are_warned_of(cli, rig):
    for flags, word in (([*WITH, "--length", "0:1=2"], "--length"), ([*WITH, "--seed", "1"], None)):
        warnings = cli("reconstruct", *FILES, *flags, "-o", "out.h5", "--json").json["warnings"]
        assert [word in line for line in warnings] == ([True] if word else [])
    alone = cli(
        "reconstruct", FILES[0], "-c", "affine", "--offsets", "none", "-o", "o.h5", "--json"
    )
    assert any("--offsets" in line for line in alone.json["warnings"])


def test_one_camera_takes_its_lens_from_a_calibration(cli, rig):
    flags = ["--intrinsics", "cams.toml", "--prior", "none", "-o", "out.h5"]
    assert cli("reconstruct", "cam_b.h5", *flags).status == 0
    result = nrsfm.load("out.h5")
    np.testing.assert_allclose(result.input.distortion, rig[1].distortion[1])
    assert np.abs(result.reprojection - rig[0][1].tracks).mean() < 3
    Path("cam_b.h5").rename("clip.h5")
    cli("reconstruct", "clip.h5", *flags).refused("cams.toml", "cam_a, cam_b, cam_c")


def test_one_camera_gives_a_result_for_each_individual(cli):
    view = make_rig("walker", 12, cameras=1, subjects=2)[0][0]
    nrsfm.save(replace(view, truth=None), "both.h5")
    summary = cli("reconstruct", "both.h5", "--individual", "each", "-c", "tnh", "--json").json
    assert list(summary["individuals"]) == ["subject_1", "subject_2"]
    np.testing.assert_array_equal(nrsfm.load("both_3d_subject_2.h5").tracks, view.tracks[:, 21:])


def unpacked(public_data, name):
    if not (archive := public_data / "trackers" / f"{name}.zip").exists():
        pytest.skip(f"NRSFM_DATA has no {archive.name}")
    shutil.rmtree(name, ignore_errors=True)
    zipfile.ZipFile(archive).extractall(name)
    return Path(name)


def test_the_flys_files_give_a_picture_with_no_other_flag(cli, public_data):
    folder = unpacked(public_data, "fly_lightning_pose")
    done = cli("reconstruct", *folder.glob("*.csv"), "--calibration", folder / "calibration.toml")
    assert done.status == 0 and "Warning" not in done.err and len(list(Path().glob("*.png"))) == 1
    result = nrsfm.load(next(Path().glob("*_3d.h5")))
    truth = np.load(public_data / "footage" / "fly.npz")["truth"]
    assert nrsfm.evaluate(result, truth, "world")["world"] < 0.07


def test_four_mice_are_found_with_no_calibration(cli, public_data):
    files = sorted(unpacked(public_data, "mice_sleap").glob("*.slp"))
    flags = ["--individual", "each", "--frames", "0:120", "-o", "mice.h5"]
    assert cli("reconstruct", *files, *flags).status == 0
    result, board = nrsfm.load("mice.h5"), load_calibration("mice_sleap/calibration.toml")
    assert len(set(result.input.individuals)) == 4 and np.median(result.views) == 3
    rotations = board.rotations[[board.names.index(name) for name in result.cameras.names]]
    turns = [(each[1:] @ each[0].T) for each in (result.cameras.rotations, rotations)]
    assert np.abs(turns[0] - turns[1]).max() < 0.2
