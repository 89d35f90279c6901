"""The command line as a whole: help, presets, exit codes, and what `reconstruct` refuses."""

import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
from support.cameras import rigid_scene

import nrsfm
from nrsfm.api.common import resolve_config
from nrsfm.cli import COMMANDS
from nrsfm.core.config import presets

PRESETS = [(owner, name) for owner in presets.COMMANDS for name in presets.preset_paths(owner)]
EARLIER = b"an earlier result"


@pytest.fixture
def tracks(cli):
    """tracks.h5 in the folder where `cli` runs, beside an earlier out.h5."""
    scene = rigid_scene(8, 12, hide=0, model="orthographic")
    nrsfm.save(scene, "tracks.h5")
    Path("out.h5").write_bytes(EARLIER)
    return scene.tracks


def assert_refused(cli, arguments, *words):
    before = set(Path().iterdir())
    outcome = cli("reconstruct", *arguments, "-o", "out.h5")
    outcome.refused(*words)
    assert outcome.out == ""
    assert Path("out.h5").read_bytes() == EARLIER
    assert set(Path().iterdir()) == before


def test_help_imports_nothing_heavy():
    program = """
import sys
from nrsfm.cli import COMMANDS, run
for arguments in [["--help"], ["--version"], ["presets"], *([name, "--help"] for name in COMMANDS)]:
    assert run(arguments) == 0
    heavy = {"numpy", "scipy", "matplotlib", "h5py", "pydantic"} & sys.modules.keys()
    assert not heavy, (arguments, heavy)
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_help_lists_every_command(cli):
    listed = [line.split()[0] for line in cli("-h").out.split("Commands:\n")[1].splitlines()]
    assert listed == list(COMMANDS)
    assert not any(line.endswith("...") for line in cli("-h").out.splitlines()[1:])


def test_presets_are_listed_under_their_command(cli):
    lines = cli("presets").out.splitlines()
    expected = [
        word for owner in presets.COMMANDS for word in (f"{owner}:", *presets.preset_paths(owner))
    ]
    assert [line.split()[0] for line in lines] == expected


@pytest.mark.parametrize(("owner", "name"), PRESETS)
def test_a_printed_preset_is_the_same_config(cli, owner, name):
    Path("mine.yaml").write_text(cli("presets", f"{owner}/{name}").out, "utf-8")
    assert resolve_config("mine.yaml", owner) == resolve_config(name, owner)


def test_a_bare_name_means_the_preset_of_reconstruct_if_there_is_one(cli):
    assert cli("presets", "wnn").out == cli("presets", "reconstruct/wnn").out
    assert cli("presets", "varpro").out == cli("presets", "complete/varpro").out


def test_a_printed_preset_and_a_result_run_like_the_preset(cli, tracks):
    Path("mine.yaml").write_text(cli("presets", "tnh").out, "utf-8")
    for config, output in [("tnh", "a.h5"), ("mine.yaml", "b.h5"), ("a.h5", "c.h5")]:
        assert cli("reconstruct", "tracks.h5", "-c", config, "-o", output, "--json").json
        assert np.array_equal(nrsfm.load(output).shapes, nrsfm.load("a.h5").shapes)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["reconstrct"], "did you mean 'reconstruct'?"),
        (["presets", "kernal"], "did you mean 'kernel'?"),
        (["reconstruct"], "see `nrsfm reconstruct --help`"),
        (["reconstruct", "x.h5", "--sed", "1"], "--seed"),
        (["reconstruct", "x.h5", "--seed", "one"], "--seed"),
    ],
)
def test_bad_usage_exits_with_2(cli, arguments, words):
    cli(*arguments).refused(words)


def test_no_arguments_show_the_help_and_exit_with_2(cli):
    outcome = cli()
    assert outcome.status == 2
    assert "Commands:" in outcome.err


@pytest.mark.parametrize(
    "failure", [RuntimeError("a\nbug"), MemoryError(), OSError(28, "No space left on device")]
)
def test_any_other_failure_is_one_line_and_exits_with_1(cli, tracks, monkeypatch, failure):
    def fail(*arguments):
        raise failure

    monkeypatch.delenv("NRSFM_DEBUG")
    monkeypatch.setattr("nrsfm.api.jobs.reconstruction.solve", fail)
    outcome = cli("reconstruct", "tracks.h5", "-o", "out.h5")
    assert (outcome.status, outcome.out, outcome.err.count("\n")) == (1, "", 1)
    assert Path("out.h5").read_bytes() == EARLIER


def test_a_run_that_did_not_converge_warns_and_exits_with_0(cli, tracks):
    short = ["-c", "tnh", "--set", "stages.0.solver.iterations=1"]
    outcome = cli("reconstruct", "tracks.h5", *short, "-o", "out.h5", "--json")
    assert outcome.json["converged"] is False
    assert "did not converge" in outcome.err
    assert not nrsfm.load("out.h5").converged


def write_native(array):
    with h5py.File("bad.h5", "w") as file:
        file.attrs.update(format="nrsfm-tracks", version=1)
        file["tracks"] = array


BAD_FILES = {
    "missing": (lambda tracks: None, ""),
    "empty": (lambda tracks: Path("bad.h5").touch(), "empty"),
    "cut off": (lambda _: Path("bad.h5").write_bytes(Path("tracks.h5").read_bytes()[:2000]), "cut"),
    "wrong shape": (lambda tracks: write_native(np.dstack([tracks] * 3)), "(8, 12, 6)"),
    "two frames": (lambda tracks: write_native(tracks[:2]), "at least 3 frames"),
    "three points": (lambda tracks: write_native(tracks[:, :3]), "4 points"),
    "all hidden": (lambda tracks: write_native(tracks * np.nan), "0 frames"),
    "one place": (lambda tracks: write_native(tracks * 0 + 5), "coincide"),
}


@pytest.mark.parametrize("case", BAD_FILES)
def test_reconstruct_refuses_a_bad_file(cli, tracks, case):
    write, words = BAD_FILES[case]
    write(tracks)
    assert_refused(cli, ["bad.h5"], "bad.h5", words)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("stages: [", "not valid YAML"),
        ("- admm", "holds no config"),
        ("stage: []", "did you mean 'stages'?"),
        ("{problem: orthographic, stages: [{regularizer: kernel, solver: admm}]}", "use lbfgs"),
    ],
)
def test_reconstruct_refuses_a_bad_config(cli, tracks, text, words):
    Path("bad.yaml").write_text(text)
    assert_refused(cli, ["tracks.h5", "-c", "bad.yaml"], "bad.yaml", words)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["-c", "absent.yaml"], "absent.yaml"),
        (["-c", "varpro"], "no preset or file 'varpro' for reconstruct"),
        (["--set", "seed"], "KEY=VALUE"),
        (["--set", "planner.modl=rigid"], "did you mean 'model'?"),
        (["--set", "planner.model=soft"], "'deforming'"),
        (["--frames", "0:2"], "at least 3 frames"),
        (["--frames", "5:2"], "at least 3 frames"),
        (["--frames", "::0"], "START:STOP:STEP"),
    ],
)
def test_reconstruct_refuses_bad_flags(cli, tracks, flags, words):
    assert_refused(cli, ["tracks.h5", *flags], words)
