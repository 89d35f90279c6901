"""A real dask scheduler with two worker processes, all on loopback."""

import json
import socket
import subprocess
from contextlib import ExitStack, contextmanager

import pytest
from support import batches
from support.batches import ENDLESS, admm, read_rows, started, wait_for, write_suite, write_tracks
from support.plugins import MINE, registry  # noqa: F401

from nrsfm.batch import cluster

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@contextmanager
def dask_cluster(folder, workers):
    """The scheduler's address and process, and the workers' processes."""
    folder.mkdir()
    record = folder / "scheduler.json"
    with ExitStack() as stack:

        def dask(*arguments):
            process = started("dask", *arguments, *LOOPBACK, cwd=folder, stderr=subprocess.DEVNULL)
            return stack.enter_context(process)

        scheduler = dask("scheduler", "--port", 0, "--scheduler-file", record)
        wait_for(lambda: record.exists() and record.read_text().endswith("}"))
        address = json.loads(record.read_text())["address"]
        flags = ["--nthreads", 1, "--no-nanny", "--local-directory", folder]
        yield address, scheduler, [dask("worker", address, *flags) for _ in range(workers)]


def batch(folder, address, **keywords):
    flags = ["-o", "out", "--scheduler", address]
    return started("nrsfm", "batch", "suite.yaml", *flags, cwd=folder, **keywords)


def test_gives_the_local_results_also_when_a_worker_is_killed(cli, tmp_path):
    for seed in range(2):
        write_tracks(tmp_path / f"{seed}.h5", seed)
    (tmp_path / "broken.h5").write_text("")
    method = admm("admm", iterations=60, tolerance=0)
    suite = write_suite(
        tmp_path, methods=[method], seeds=20, degradations=[{"hide": 0.2}], metrics="e3d"
    )
    (tmp_path / "own").mkdir()
    own = write_suite(tmp_path / "own", inputs=["0.h5"], methods=["mine"], metrics="relative")
    assert cli("batch", suite, "-o", "local", "--jobs", 1).status == 1
    local = read_rows(tmp_path / "local", without=["seconds"])
    assert [row["status"] for row in local] == ["ok"] * 40 + ["failed"] * 20

    with dask_cluster(tmp_path / "dask", workers=2) as (address, _, workers):
        (tmp_path / "mine.py").write_text(MINE)
        plugged = cli("batch", own, "-o", "own", "--scheduler", address, "--plugin", "mine.py")
        assert plugged.status == 0 and read_rows(tmp_path / "own")[0]["relative"]
        assert not any(worker.children() for worker in workers)

        with batch(tmp_path, address, stderr=subprocess.DEVNULL) as run:
            wait_for(lambda: batches.finished_count(tmp_path / "out") >= 3)
            orphans = wait_for(workers[0].children)
            workers[0].kill()
            assert batches.finished_count(tmp_path / "out") < 40
            assert run.wait(120) == 1
        assert read_rows(tmp_path / "out", without=["seconds"]) == local
        wait_for(lambda: all(map(batches.is_gone, orphans)))


def test_jobs_end_with_the_run_and_the_run_with_the_scheduler(tmp_path):
    write_tracks(tmp_path / "a.h5")
    write_suite(tmp_path, methods=[ENDLESS])
    with dask_cluster(tmp_path / "dask", workers=1) as (address, scheduler, (worker,)):
        with batch(tmp_path, address):
            (job,) = wait_for(worker.children)
        wait_for(lambda: batches.is_gone(job))

        with batch(tmp_path, address, stderr=subprocess.PIPE, text=True) as run:
            wait_for(worker.children)
            scheduler.kill()
            assert run.wait(120) == 1
            assert run.stderr.read().splitlines() == [
                f"Error: lost the scheduler at {address}; run again to do the remaining jobs"
            ]


def test_names_a_scheduler_that_does_not_answer(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.2)
    write_tracks(tmp_path / "a.h5")
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        cli("batch", write_suite(tmp_path), "-o", "out", "--scheduler", address).refused(address)


@pytest.mark.parametrize("flags", [["--jobs", 2, "--scheduler", "x"], ["--timeout", "nan"]])
def test_refuses_flags_that_make_no_sense(cli, tmp_path, flags):
    cli("batch", write_suite(tmp_path), "-o", "out", *flags).refused(flags[0])
