"""Every command, preset and format once. This is what runs on the lowest declared versions."""

import subprocess
import sysconfig
from pathlib import Path

import numpy as np
import pytest

import nrsfm
from nrsfm.core.config.presets import preset_paths

RIGID = ("affine", "angst", "generalized-trace", "pose")


@pytest.fixture(scope="module")
def data(repository):
    return repository / "data"


@pytest.fixture
def succeed(cli):
    """Run a command that must succeed, and return its summary."""
    return lambda *arguments: cli(*arguments, "--json").json


@pytest.mark.parametrize("command", ["reconstruct", "complete"])
def test_every_preset_is_installed(repository, command):
    written = {path.stem for path in (repository / "configs" / command).glob("*.yaml")}
    assert set(preset_paths(command)) == written


def test_the_program_is_installed(tmp_path):
    program = Path(sysconfig.get_path("scripts"), "nrsfm")
    done = subprocess.run([program, "--version"], cwd=tmp_path, capture_output=True, text=True)
    assert nrsfm.__version__ in done.stdout


@pytest.mark.parametrize(
    ("sample", "stage"), [("walker", "em"), ("sheet", "isometric"), ("rigid", "bundle")]
)
def test_the_default_solves_each_sample(succeed, data, sample, stage):
    succeed("reconstruct", data / f"{sample}.h5", "-o", "out.h5")
    result = nrsfm.load("out.h5")
    assert any(stage in each.name for each in result.stages)
    truth = nrsfm.load(data / f"{sample}.h5")
    assert nrsfm.evaluate(result, truth, "relative-scaled")["relative-scaled"] < 0.1


@pytest.mark.parametrize("preset", sorted(preset_paths("reconstruct").keys() - {"auto"}))
def test_each_preset_reconstructs(succeed, preset):
    scene = "rigid" if preset in RIGID else "sheet"
    camera = "pinhole" if preset in (*RIGID[1:], "isometric") else "orthographic"
    succeed("simulate", scene, "--frames", 12, "--points", 16, "--camera", camera, "-o", "in.h5")
    succeed("reconstruct", "in.h5", "-c", preset, "-o", "out.h5")
    result = nrsfm.load("out.h5")
    misses = result.reprojection - result.input.tracks
    assert np.nanstd(misses) < 0.3 * np.nanstd(result.input.tracks, axis=1).mean()


@pytest.mark.parametrize("preset", preset_paths("complete"))
def test_each_preset_completes(preset):
    rng = np.random.default_rng(0)
    time = np.linspace(0, 3, 30)
    truth = np.stack([np.sin(time), np.cos(time)], axis=1) @ rng.standard_normal((2, 8))
    hidden = np.zeros(truth.shape, bool)
    hidden[:4, :2] = hidden[-4:, -2:] = True
    rank = 2 if preset in ("blocks", "larsson", "varpro") else None
    filled = nrsfm.complete(np.where(hidden, np.nan, truth), preset, rank=rank).completed
    assert np.abs(filled - truth)[hidden].mean() < np.abs(truth)[hidden].mean()


def test_a_person_gets_the_shipped_prior(succeed, data):
    view = data / "rig/cam_a.csv"
    succeed("reconstruct", view, "--frames", ":40", "--fixed-camera", "-o", "out.h5")
    assert any("human prior" in note for note in nrsfm.load("out.h5").notes)


def test_a_prior_is_learned_and_applied(succeed, data):
    succeed("learn", data / "rig/truth.h5", "--steps", 20, "-o", "prior.h5")
    view = data / "rig/cam_b.csv"
    succeed("reconstruct", view, "--frames", ":30", "--prior", "prior.h5", "-o", "o.h5")
    assert np.isfinite(nrsfm.load("o.h5").shapes).any()


def test_a_rig_goes_to_every_format_and_picture(succeed, data):
    views = sorted((data / "rig").glob("cam_?.csv"))
    succeed("reconstruct", *views, "--image-size", "1920,1080", "-o", "rig.h5")
    assert succeed("evaluate", "rig.h5", "--truth", data / "rig/truth.h5")["world"] < 0.1
    kinds = ("mat", "npz", "trc", "c3d", "nc", "anipose.csv", "glb", "toml", "angles.csv", "ply")
    succeed("convert", "rig.h5", *(f"out.{kind}" for kind in kinds), "--fps", 30)
    for kind in kinds[:6]:
        succeed("inspect", f"out.{kind}")
    for kind in ("png", "svg", "html"):
        succeed("plot", "rig.h5", "-o", f"out.{kind}")
        assert Path(f"out.{kind}").stat().st_size > 1000


def test_a_batch_runs_in_its_own_processes(succeed):
    succeed("simulate", "rigid", "--frames", 8, "--points", 12, "-o", "in.h5")
    Path("suite.yaml").write_text("{inputs: [in.h5], methods: [auto, affine]}")
    assert succeed("batch", "suite.yaml", "-o", "runs")["failed"] == 0
