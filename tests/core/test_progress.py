"""Long runs say how far they are, and very long ones say so first."""

from dataclasses import dataclass

import numpy as np
import pytest

import nrsfm
from nrsfm.cli.progress import Lines, showing_progress
from nrsfm.core.parts import Method, Stage, Unchanged
from nrsfm.core.pipeline import check_cost
from nrsfm.core.summary import Monitor, duration
from nrsfm.optim.chunks import map_chunks


@dataclass(frozen=True, kw_only=True)
class Quadratic(Method):
    def seconds(self, shape, regularizer):
        return shape[0] ** 2

    def solve(self, term, regularizer, monitor):
        raise NotImplementedError


def test_chunks_are_counted_in_order():
    calls = []
    monitor = Monitor("em", progress=lambda *call: calls.append(call))
    assert map_chunks(lambda x: -x, [1, 2, 3], monitor.counter("frames")) == [-1, -2, -3]
    assert calls == [("em: frames", done, 3) for done in range(4)]


def test_a_log_gets_the_time_left_once_a_minute(capsys):
    now = 0
    lines = Lines(lambda: now)
    for done in range(7):
        now = 20 * done
        lines("em", done, 33)
    assert capsys.readouterr().err.splitlines() == [
        "Progress: em, 3 of 33, up to 10 minutes left",
        "Progress: em, 6 of 33, up to 9 minutes left",
    ]


def test_a_run_of_hours_is_announced_by_the_command_and_not_by_the_library(capsys):
    stages = [Stage(Unchanged(), None, Quadratic())] * 2
    with showing_progress():
        check_cost(stages, (10, 5, 2), "use auto")
        check_cost(stages, (60, 5, 2), "use auto")
    check_cost(stages, (600, 5, 2), "use auto")
    assert capsys.readouterr().err == "Note: this may take 2 hours; use auto\n"


def test_a_short_run_prints_no_progress(cli):
    nrsfm.save(nrsfm.Tracks(np.random.default_rng(0).random((6, 6, 2))), "in.h5")
    outcome = cli("reconstruct", "in.h5", "-c", "tnh", "-o", "out.h5")
    assert outcome.status == 0
    assert "Progress" not in outcome.err


@pytest.mark.parametrize(
    ("seconds", "words"), [(80, "80 s"), (100, "2 minutes"), (7000, "2 hours"), (3e5, "3 days")]
)
def test_durations_are_rounded(seconds, words):
    assert duration(seconds) == words
