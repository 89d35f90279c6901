"""Whole runs: their rows, and what a second run does again."""

import json

import numpy as np
import pytest
from support.batches import QUICK, admm, read_rows, write_suite, write_tracks

import nrsfm
from nrsfm import version
from nrsfm.batch.degradation import Degradation


def test_a_row_is_what_the_command_gives_and_a_bad_input_fails_alone(cli, tmp_path):
    write_tracks(tmp_path / "a.h5")
    (tmp_path / "cut.h5").write_bytes((tmp_path / "a.h5").read_bytes()[:500])
    suite = write_suite(
        tmp_path, inputs=["*.h5", "absent.mat"], methods=["tnh"], options={"known-cameras": True}
    )
    run = cli("batch", suite, "-o", "out")
    assert run.status == 1
    assert "Failed: absent.mat, tnh, seed 0: no such file" in run.err
    good, *bad = rows = read_rows(tmp_path / "out")
    assert list(good)[:4] == ["input", "method", "status", "seconds"]
    assert [row["status"] for row in rows] == ["ok", "failed", "failed"]
    assert all(row["message"] and not row["e3d"] and not row["result"] for row in bad)
    alone = cli("reconstruct", "a.h5", "-c", "tnh", "--known-cameras", "-o", "r.h5", "--json").json
    assert float(good["e3d"]) == alone["e3d"]
    assert np.array_equal(nrsfm.load(f"out/{good['result']}").shapes, nrsfm.load("r.h5").shapes)


def test_a_second_run_does_only_what_has_changed(cli, tmp_path, monkeypatch):
    for name in ("a", "b"):
        write_tracks(tmp_path / f"{name}.h5")
        write_tracks(tmp_path / f"truth/{name}.h5")
    config = tmp_path / "mine.yaml"
    config.write_text(json.dumps(QUICK["config"]))
    suite = write_suite(tmp_path, methods=[QUICK, "mine.yaml"], truth="truth/{name}")

    def redone():
        before = {path: path.stat().st_mtime_ns for path in tmp_path.glob("out/results/*")}
        assert cli("batch", suite, "-o", "out", "--jobs", 1).status == 0
        files = {f"{r['input']} {r['method']}": out / r["result"] for r in read_rows(out)}
        return [job for job, path in files.items() if before.get(path) != path.stat().st_mtime_ns]

    out = tmp_path / "out"
    assert len(redone()) == 4
    table = (out / "results.csv").read_text()
    (tmp_path / "a.h5").touch()
    config.write_text(config.read_text() + "  # the same")
    assert redone() == []
    assert (out / "results.csv").read_text() == table

    write_tracks(tmp_path / "a.h5", seed=1)
    config.write_text(json.dumps(admm("", iterations=6)["config"]))
    assert redone() == ["a.h5 quick", "a.h5 mine.yaml", "b.h5 mine.yaml"]

    write_tracks(tmp_path / "truth/b.h5", seed=1)
    (out / read_rows(out)[0]["result"]).write_text("damaged")
    with (out / ".journal").open("a") as journal:
        journal.write('{"fingerprint": "to')
    assert redone() == ["a.h5 quick", "b.h5 quick", "b.h5 mine.yaml"]
    assert redone() == []

    monkeypatch.setattr(version, "__version__", "99")
    assert len(redone()) == 4

    (tmp_path / "a.h5").write_text("")
    assert cli("batch", suite, "-o", "out").status == 1
    assert len(list(out.glob("results/*"))) == 2


def test_methods_see_the_same_degraded_tracks_and_seeds_different_ones(cli, tmp_path):
    write_tracks(tmp_path / "a.h5", frames=40, points=30)
    suite = write_suite(
        tmp_path,
        methods=[QUICK, admm("other", iterations=2)],
        seeds=2,
        truth="a.h5",
        options={"frames": "2:38:2", "known-cameras": True},
        degradations=[{"hide": 0.3, "noise": 0.001, "every": 3}],
    )
    assert cli("batch", suite, "-o", "out", "--jobs", 1).status == 0
    rows = read_rows(tmp_path / "out")
    first, second, other, _ = (nrsfm.load(f"out/{row['result']}").tracks for row in rows)
    assert np.array_equal(first, other, equal_nan=True)
    assert not np.array_equal(np.isnan(first), np.isnan(second))
    assert np.isnan(first).mean() == pytest.approx(0.3, abs=0.1)
    assert 0 < np.nanmax(abs(first - nrsfm.load("a.h5").tracks[2:38:6])) < 0.01
    assert float(rows[0]["rotation"]) < 1e-3


@pytest.mark.parametrize("frames", [None, "3:", ":20", "2:30:4", "::-1", "25:2:-2"])
def test_every_nth_frame_counts_among_the_chosen_ones(frames):
    def numbers(text):
        return list(range(40))[slice(*(int(part) if part else None for part in text.split(":")))]

    assert numbers(Degradation(every=3).frames(frames)) == numbers(frames or ":")[::3]


def test_complete_is_scored_on_the_entries_that_were_hidden(cli, tmp_path):
    rng = np.random.default_rng(0)
    matrix = rng.normal(size=(60, 2)) @ rng.normal(size=(2, 21))
    matrix[0, 0] = np.nan
    np.save(tmp_path / "m.npy", matrix)
    suite = write_suite(
        tmp_path,
        command="complete",
        inputs=["m.npy"],
        methods=["varpro"],
        grid={"rank": [1, 2]},
        degradations=[{"hide": 0.2, "every": 2}],
    )
    assert cli("batch", suite, "-o", "out", "--jobs", 1).status == 0
    low, exact = read_rows(tmp_path / "out")
    result = nrsfm.load(f"out/{low['result']}")
    errors = (result.completed - matrix[::2])[~result.observed]
    assert float(low["hidden_sse"]) == pytest.approx(np.nansum(errors**2))
    assert float(low["hidden_rms"]) == pytest.approx(np.sqrt(np.nanmean(errors**2)))
    assert float(exact["hidden_rms"]) < 1e-4 < float(low["hidden_rms"])


def test_an_output_that_cannot_be_written_is_refused(cli, tmp_path):
    write_tracks(tmp_path / "a.h5")
    cli("batch", write_suite(tmp_path), "-o", "a.h5").refused("a.h5", "cannot write")
