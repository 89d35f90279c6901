"""Users' own methods and parts: from a file, from an installed package, and as Python objects."""

import json
import subprocess
import sys
from dataclasses import dataclass, fields
from pathlib import Path

import numpy as np
import pytest
from support.batches import write_tracks
from support.cameras import rigid_scene
from support.matrices import scattered
from support.plugins import MINE, registry  # noqa: F401

import nrsfm
from nrsfm.api.plugins import register
from nrsfm.plugins import Factor, Solver, Spectral, setting
from nrsfm.simulate.rig import make_rig


@dataclass(frozen=True, kw_only=True)
class Soft(Spectral):
    """The nuclear norm again, so that there is something to compare with."""

    weight: float = setting(1.0, gt=0)
    unused: int = 0

    def spectral_value(self, values):
        return self.weight * values.sum()

    def shrink(self, values, step):
        return np.maximum(values - step * self.weight, 0)


def test_a_method_from_a_file_takes_settings_and_runs_again_only_with_its_file(cli, tmp_path):
    write_tracks(tmp_path / "a.h5")
    (tmp_path / "mine.py").write_text(MINE)
    command = ["reconstruct", "a.h5", "--plugin", "mine.py", "--json"]
    assert cli(*command, "-c", "mine", "--set", "slope=2", "-o", "r.h5").json["reprojection"] == 0
    result = nrsfm.load("r.h5")
    assert result.config == {"method": "mine", "slope": 2.0, "seed": 0}
    assert np.allclose(result.camera_frame()[..., 2], 2 * result.tracks[..., 0])
    assert cli(*command, "-c", "r.h5", "-o", "again.h5").status == 0
    assert np.array_equal(nrsfm.load("again.h5").shapes, result.shapes)
    cli(*command, "-c", "mine", "--set", "slop=2").refused("did you mean 'slope'")
    cli(*command, "-c", "mine", "--set", "slope=steep").refused("a number")
    assert "A tilted plane" in cli("presets", "--plugin", "mine.py").out


@pytest.mark.parametrize(
    "config",
    ["mine", "mine.py", {"method": "mine"}, {"method": "mine:mine"}, {"plugin": "mine.py"}],
    ids=str,
)
def test_no_config_loads_code(cli, tmp_path, monkeypatch, config):
    write_tracks(tmp_path / "a.h5")
    (tmp_path / "mine.py").write_text("open('ran', 'w').close()\n" + MINE)
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "c.yaml").write_text(json.dumps(config))
    cli("reconstruct", "a.h5", "-c", config if isinstance(config, str) else "c.yaml").refused()
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("code", "words"),
    [
        ("x = (", "line 2: SyntaxError"),
        ("1 / 0", "line 2: ZeroDivisionError"),
        ("raise SystemExit(0)", "SystemExit"),
        ("", "registers nothing"),
        ("@nrsfm.register\ndef f(tracks): ...", "takes a name"),
        ("nrsfm.register('tnh')(lambda tracks: 0)", "has a preset 'tnh'"),
        ("nrsfm.register('x')(lambda: 0)", "takes no tracks"),
        ("nrsfm.register('x')(lambda tracks, mirror=1: 0)", "rename it"),
        ("nrsfm.register('x')(dict)", "is no part"),
        ("nrsfm.register('mine')(lambda tracks: 0)", "mine.py has a method 'mine' too"),
    ],
)
def test_a_faulty_file_is_refused(cli, tmp_path, code, words):
    (tmp_path / "mine.py").write_text(MINE)
    (tmp_path / "bad.py").write_text(f"import nrsfm\n{code}")
    cli("presets", "--plugin", "mine.py", "--plugin", "bad.py").refused("bad.py", words)


def test_a_method_sees_no_truth_and_cannot_alter_the_input():
    scene, seen = rigid_scene(6, 10, hide=0), {}

    def spy(tracks, *, seed, sizes=[1], table=np.eye(2), file: Path | None = None):  # noqa: B006, B008
        seen.update({f.name: getattr(tracks, f.name) for f in fields(tracks)}, seed=seed)
        tracks.tracks[:] = 0
        return np.ones((6, 10, 3))

    result = nrsfm.reconstruct(scene, spy, seed=3, settings={"file": "a.pt"})
    assert [seen[name] for name in ("truth", "rotations", "translations", "scales")] == [None] * 4
    assert result.config == {"method": "spy", "seed": 3, "sizes": [1], "file": "a.pt"}
    assert seen["seed"] == 3
    assert np.array_equal(result.tracks, scene.tracks) and scene.tracks.any()


def test_points_are_seen_through_the_lens_that_explains_them():
    scene = rigid_scene(6, 10, noise=0, hide=0.1)
    turned = scene.scales[:, None, None] * scene.truth @ scene.rotations.transpose(0, 2, 1)
    result = nrsfm.reconstruct(scene, lambda tracks: 3 * (turned + scene.translations[:, None]))
    assert result.intrinsics is not None
    scores = nrsfm.evaluate(result, scene)
    assert scores["reprojection"] < 1e-6 and scores["relative"] < 1e-6
    flat = nrsfm.reconstruct(scene, lambda t: np.dstack([t.tracks - 5, np.ones((6, 10))]))
    assert flat.intrinsics is None and nrsfm.evaluate(flat)["reprojection"] < 1e-9
    assert any("NaN" in line for line in flat.warnings)


def test_a_returned_reconstruction_keeps_its_cameras_and_its_doubts():
    scene = rigid_scene(6, 10, model="orthographic", noise=0)

    def hasty(tracks):
        return nrsfm.reconstruct(tracks, "tnh", settings={"stages.0.solver.iterations": 2})

    result = nrsfm.reconstruct(scene, hasty)
    assert np.array_equal(result.camera_frame(), hasty(scene).camera_frame())
    assert not result.converged


@pytest.mark.parametrize("found", [None, "text", np.zeros((6, 3, 10)), np.full((6, 10, 3), np.inf)])
def test_a_wrong_return_value_is_refused(found):
    with pytest.raises(nrsfm.InputError, match="method '<lambda>'"):
        nrsfm.reconstruct(rigid_scene(6, 10), lambda tracks: found)


@pytest.mark.parametrize("by_name", [False, True])
def test_a_regularizer_serves_by_name_or_as_an_instance(by_name):
    def complete(regularizer, **settings):
        config = {
            "problem": "completion",
            "stages": [{"regularizer": regularizer, "solver": "admm"}],
        }
        return nrsfm.complete(scattered()[0], config, settings=settings)

    part = Soft(weight=5.0)
    if by_name:
        part = register("soft")(type("Named", (Soft,), {})).name
    mine = complete(part, **{"stages.0.regularizer.weight": 0.5, "stages.0.regularizer.unused": 1})
    ours = complete({"type": "nuclear", "weight": 0.5})
    assert np.allclose(mine.completed, ours.completed, atol=0.02)
    recorded = {"type": "soft" if by_name else "Soft", "weight": 0.5}
    assert mine.config["stages"][0]["regularizer"] == recorded
    assert any("unused" in line for line in mine.warnings)


class Ceiling(Factor):
    height: float = 9.0

    def cost(self, scene):
        return 1e9 * (np.maximum(scene.shapes[..., 2] - self.height, 0) ** 2).sum()

    def linearize(self, scene, system):
        frames, points = np.nonzero(scene.shapes[..., 2] > self.height)
        excess = scene.shapes[frames, points, 2] - self.height
        blocks = np.tile(np.diag([0, 0, 1e9]), (len(frames), 1, 1))
        system.add_points(frames, points, np.outer(excess, [0, 0, 1e9]), blocks)


def test_a_factor_joins_the_objective_of_several_cameras():
    views, cameras = make_rig("walker", 12, noise=0.01)
    height = views[0].truth[..., 2].max() - 0.03
    register("ceiling")(Ceiling)
    stage = {"solver": {"type": "smoother", "factors": ["ceiling"]}}
    result = nrsfm.reconstruct(
        views,
        {"problem": "fixed-cameras", "stages": [stage]},
        settings={"stages.0.solver.factors.0.height": height},
        calibration=cameras,
        offsets="none",
    )
    assert result.shapes[..., 2].max() == pytest.approx(height, abs=3e-3)
    recorded = result.config["stages"][0]["solver"]["factors"]
    assert recorded == [{"type": "ceiling", "height": height}]


def test_a_method_gets_several_cameras_without_their_truth():
    views, cameras = make_rig("walker", 12)

    def first_flat(given):
        assert len(given) == 3 and all(view.truth is None for view in given)
        return np.dstack([given[0].tracks, np.zeros(given[0].tracks.shape[:2])])

    assert nrsfm.reconstruct(views, first_flat, calibration=cameras).shapes.shape == (12, 21, 3)


def test_a_part_that_cannot_work_is_refused_with_the_way_out():
    class Undecorated(Spectral):
        weight: float = setting(1.0)

    for part, words in [(Undecorated(), "no dataclass"), (Soft, "an instance")]:
        with pytest.raises(nrsfm.InputError, match=words):
            nrsfm.recover(np.eye(2), [1, 2], part)
    with pytest.raises(nrsfm.InputError, match="no solver"):
        nrsfm.recover(np.eye(2), [1, 2], "nuclear", Soft())
    with pytest.raises(nrsfm.InputError, match="lacks problem_needs"):
        register("empty")(type("Empty", (Solver,), {}))
    with pytest.raises(nrsfm.InputError, match="of its own"):
        register("nuclear")(type("Again", (Soft,), {}))


def test_an_installed_package_needs_no_flag_and_a_broken_one_harms_no_other(tmp_path, monkeypatch):
    write_tracks(tmp_path / "a.h5")
    (site := tmp_path / "site" / "lab-1.dist-info").mkdir(parents=True)
    (site / "METADATA").write_text("Name: lab\nVersion: 1\n")
    (site / "entry_points.txt").write_text("[nrsfm.plugins]\nbroken = absent\nlab = lab_methods\n")
    (site.parent / "lab_methods.py").write_text(MINE)
    monkeypatch.setenv("PYTHONPATH", str(site.parent))
    program = "from nrsfm.cli import run\nfor c in 'mine', 'other':\n "
    program += "print(run(['reconstruct', 'a.h5', '-c', c, '-o', 'r.h5']))"
    done = subprocess.run(
        [sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.stdout.split()[-2:] == ["0", "2"]
    assert "plug-in 'broken', which fails with ModuleNotFoundError" in done.stderr
