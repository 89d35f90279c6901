"""Crashes, time-outs and kills."""

import json
import signal
import subprocess
import time

import numpy as np
import psutil
import pytest
from support import batches
from support.batches import ENDLESS, QUICK, read_rows, started, wait_for, write_suite, write_tracks

import nrsfm


def batch(folder, *flags, **keywords):
    return started("nrsfm", "batch", "suite.yaml", "-o", "out", *flags, cwd=folder, **keywords)


@pytest.fixture(autouse=True)
def tracks(tmp_path):
    write_tracks(tmp_path / "a.h5")


def test_a_time_out_fails_its_own_row(cli, tmp_path):
    others = psutil.Process().children()
    suite = write_suite(tmp_path, methods=[ENDLESS, QUICK], timeout=3)
    assert cli("batch", suite, "-o", "out", "--jobs", 1).status == 1
    late, quick = read_rows(tmp_path / "out")
    assert (late["status"], late["message"]) == ("failed", "timed out after 3 s")
    assert quick["status"] == "ok"
    assert psutil.Process().children() == others


def test_a_crash_fails_its_own_row(tmp_path):
    write_suite(tmp_path, methods=[ENDLESS, QUICK])
    with batch(tmp_path, "--jobs", 1) as run:
        wait_for(lambda: batches.busy_children(run))[0].kill()
        assert run.wait(120) == 1
    crashed, quick = read_rows(tmp_path / "out")
    assert crashed["status"] == "failed"
    assert "signal 9" in crashed["message"]
    assert quick["status"] == "ok"


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGTERM])
def test_no_worker_outlives_the_run(cli, tmp_path, how):
    suite = write_suite(tmp_path, methods=[ENDLESS])
    with batch(tmp_path, stderr=subprocess.PIPE, text=True) as run:
        (worker,) = wait_for(lambda: batches.busy_children(run))
        cli("batch", suite, "-o", "out").refused("another batch is running")
        run.send_signal(how)
        wait_for(lambda: batches.is_gone(worker))
        assert "Traceback" not in run.stderr.read()


def test_kills_lose_nothing_and_damage_nothing(cli, tmp_path):
    jobs, out = 60, tmp_path / "out"
    suite = write_suite(tmp_path, seeds=jobs, degradations=[{"noise": 0.01}], metrics="e3d")
    rng = np.random.default_rng(0)
    # The first kill falls in the start-up, and the others among jobs that are being written.
    for more in (0, 1, 5, 2, 4):
        wanted = min(batches.finished_count(out) + more, jobs)
        with batch(tmp_path, "--jobs", 2) as run:
            wait_for(lambda wanted=wanted: batches.finished_count(out) >= wanted)
            time.sleep(rng.uniform(0, 0.02))
            workers = run.children()
        wait_for(lambda workers=workers: all(map(batches.is_gone, workers)))
        for path in out.rglob("*.h5"):
            assert nrsfm.load(path).shapes.shape == (12, 8, 3)

    assert cli("batch", suite, "-o", "out", "--json").json["reused"] > 0
    assert cli("batch", suite, "-o", "calm", "--jobs", 1).status == 0
    rows = read_rows(out, without=["seconds"])
    assert [int(row["seed"]) for row in rows] == list(range(jobs))
    assert rows == read_rows(tmp_path / "calm", without=["seconds"])
    assert sorted(out.glob("*/*")) == sorted(out / row["result"] for row in rows)
    assert len(json.loads((out / "results.json").read_text())["rows"]) == jobs
