import csv
from pathlib import Path

import numpy as np
import pytest
from support.planted import planted

import nrsfm
from nrsfm.metrics.protocols import PROTOCOLS
from nrsfm.simulate.scenes import make_scene


@pytest.fixture
def scene(cli):
    scene = make_scene("walker", 12)
    nrsfm.save(scene, "truth.h5")
    nrsfm.save(planted(scene), "good.h5")
    nrsfm.save(planted(scene, depth_error=0.1), "=poor.h5")
    return scene


def test_json_of_one_result_has_the_protocols_as_keys(cli, scene):
    scores = cli("evaluate", "=poor.h5", "--truth", "truth.h5", "--json").json
    assert scores == pytest.approx(nrsfm.evaluate(planted(scene, depth_error=0.1), scene))
    assert scores["relative"] == pytest.approx(0.1, rel=0.15)
    assert list(cli("evaluate", "good.h5", "--json").json) == ["reprojection"]


def test_several_results_as_table_json_and_csv(cli, scene):
    command = ("evaluate", "good.h5", "=poor.h5", "--truth", "truth.h5", "--protocol", "e3d")
    figure = cli(*command, "--json").json["=poor.h5"]["e3d"]
    table = cli(*command, "--csv", "scores.csv").out.splitlines()
    assert table[0].split() == ["result", "e3d"]
    assert table[2].split() == ["=poor.h5", f"{figure:.4g}"]
    text = Path("scores.csv").read_text()
    assert list(csv.reader(text.splitlines()))[2] == ["'=poor.h5", str(figure)]
    assert cli(*command, "--csv", "-").out == text


def test_a_clip_keeps_its_frames_through_the_file(cli, scene):
    frames = np.arange(1, 12, 3)
    nrsfm.save(planted(scene.select_frames(frames), frame_indices=frames), "clip.h5")
    assert cli("evaluate", "clip.h5", "--truth", "truth.h5", "--json").json["e3d"] < 1e-9


def test_any_file_of_shapes_can_be_scored(cli, scene):
    np.save("shapes.npy", 1.1 * scene.truth)
    scores = cli("evaluate", "shapes.npy", "--truth", "truth.h5", "--json").json
    assert scores["relative"] == pytest.approx(0.1)


def test_the_stored_estimate_of_mocap(cli, public_data):
    pickup = public_data / "mocap" / "pickup.mat"
    scores = cli("evaluate", pickup, "--var", "Shat", "--truth", pickup, "--json").json
    assert scores["e3d"] == pytest.approx(0.2369, abs=5e-5)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("absent.h5 --truth truth.h5", "absent.h5"),
        ("good.h5 --truth absent.h5", "absent.h5"),
        ("truth.h5 --truth truth.h5", "not a result"),
        ("good.h5 --truth truth.h5 --protocol relativ", "did you mean 'relative'"),
        ("good.h5 --truth truth.h5 --protocol surface", "pinhole"),
        ("good.h5 --protocol e3d", "--truth"),
        ("good.h5 --truth truth.h5 --csv truth.h5", "input"),
        ("good.h5 --csv =poor.h5", ".csv"),
        ("good.h5 --csv a.csv --json", "give one"),
    ],
)
def test_refusals(cli, scene, arguments, words):
    cli("evaluate", *arguments.split()).refused(words)


def test_help_and_manual_name_every_protocol(cli, repository):
    shown = "".join(cli("evaluate", "--help").out.split())
    manual = (repository / "docs" / "protocols.md").read_text()
    assert all(name in shown and f"`{name}`" in manual for name in PROTOCOLS)
