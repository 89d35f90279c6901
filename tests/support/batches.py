"""Small suites, and watching the processes that run them."""

import csv
import json
import subprocess
import sys
import time
from contextlib import contextmanager, suppress

import numpy as np
import psutil

import nrsfm
from nrsfm.geometry.rotations import rotation_from_vector


def admm(name, **solver):
    stage = {"regularizer": "nuclear", "solver": {"type": "admm", **solver}}
    return {"name": name, "config": {"problem": "orthographic", "stages": [stage]}}


QUICK = admm("quick", iterations=5)
ENDLESS = admm("endless", iterations=10**9, tolerance=0)


def write_tracks(path, seed=0, frames=12, points=8):
    """A wobbling cloud under random cameras, with its truth."""
    rng = np.random.default_rng(seed)
    truth = rng.normal(size=(points, 3)) + 0.05 * rng.normal(size=(frames, points, 3))
    rotations = rotation_from_vector(rng.normal(size=(frames, 3)))
    tracks = (truth @ rotations.transpose(0, 2, 1))[..., :2]
    path.parent.mkdir(exist_ok=True)
    nrsfm.save(nrsfm.Tracks(tracks, rotations=rotations, truth=truth), path)


def write_suite(folder, **keys):
    path = folder / "suite.yaml"
    path.write_text(json.dumps({"inputs": ["*.h5"], "methods": [QUICK], **keys}))
    return path


def read_rows(folder, without=()):
    with (folder / "results.csv").open(encoding="utf-8", newline="") as file:
        return [{k: v for k, v in row.items() if k not in without} for row in csv.DictReader(file)]


@contextmanager
def started(module, *arguments, **keywords):
    """A Python module running in the background, which is killed on leaving."""
    command = [sys.executable, "-m", module, *map(str, arguments)]
    with psutil.Popen(command, stdout=subprocess.DEVNULL, **keywords) as process:
        try:
            yield process
        finally:
            with suppress(psutil.NoSuchProcess):
                process.kill()


def wait_for(condition, seconds=90):
    """The first true value of `condition()`. The limit only keeps a broken run from hanging."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return value


def busy_children(process):
    """The children that have worked for longer than it takes them to start."""
    return [child for child in process.children() if child.cpu_times().user > 1.2]


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def finished_count(folder):
    return len(list(folder.glob("results/*.h5")))
