"""One job, in the process that calls it: read, degrade, solve, score, save."""

import os
import time
import traceback
import uuid
from pathlib import Path

import numpy as np

from nrsfm import io
from nrsfm.batch.commands import check_config, command_module
from nrsfm.batch.degradation import Degradation
from nrsfm.batch.job import Job, Outcome
from nrsfm.core.data import Matrix
from nrsfm.core.errors import InputError
from nrsfm.core.results import Completion


def import_libraries(job: Job) -> None:
    """Load the job's code, so that loading it counts against no time limit."""
    command_module(job.command)
    check_config(job.config, job.command)


def execute(job: Job, staging: Path) -> Outcome:
    """Run a job and leave its result in `staging`. Any error becomes the outcome's message."""
    started = time.perf_counter()
    try:
        return _execute(job, staging)
    except InputError as error:
        message = str(error).removeprefix(f"{job.path}: ")
    except MemoryError:
        message = "out of memory; run fewer jobs at a time"
    except Exception as error:
        if os.environ.get("NRSFM_DEBUG"):
            traceback.print_exc()
        message = f"{type(error).__name__}: {error}"
    return Outcome(seconds=time.perf_counter() - started, message=" ".join(message.split()))


def _execute(job: Job, staging: Path) -> Outcome:
    command = command_module(job.command)
    degradation = Degradation(**job.degradation)
    flags = dict(job.flags)
    if job.command == "reconstruct":
        flags["frames"] = degradation.frames(flags.get("frames"))
    options = command.Options(config=job.config, **flags)

    clean = command.read(job.path, options)
    if isinstance(clean, Matrix):
        clean = degradation.rows(clean)
        data: object = degradation.of_matrix(clean, job.label.seed)
    else:
        data = degradation.of_tracks(clean, job.label.seed)

    started = time.perf_counter()
    result = command.solve(data, options)
    seconds = time.perf_counter() - started

    metrics = {name: float(x) for name, x in command.score(result, data, options).items()}
    if isinstance(result, Completion):
        metrics = _hidden_errors(result, clean) | metrics
    if degradation.label:
        result.notes.append(f"the input was degraded: {degradation.label}")
    # Dask may run a job twice, so no two runs share a name.
    name = f"{uuid.uuid4().hex}.h5"
    io.save(result, staging / name)
    return Outcome(name, seconds, result.converged, metrics, "; ".join(result.warnings))


def _hidden_errors(result: Completion, clean: Matrix) -> dict[str, float]:
    """Errors on the entries that the degradation hid, against their values before any noise."""
    hidden = clean.observed & ~result.observed
    if not hidden.any():
        return {}
    squares = (result.completed[hidden] - clean.values[hidden]) ** 2
    return {"hidden_rms": float(np.sqrt(squares.mean())), "hidden_sse": float(squares.sum())}
