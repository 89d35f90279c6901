"""`nrsfm batch`."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import click

from nrsfm.cli.console import say, show, tell
from nrsfm.cli.options import PATH, json_option

if TYPE_CHECKING:
    from nrsfm.batch.job import Label, Outcome, Rows


def _finite(context: click.Context, parameter: click.Parameter, value: float | None) -> object:
    if value is not None and not value < float("inf"):
        raise click.BadParameter(f"{value} is not a finite number")
    return value


@click.command("batch")
@click.argument("suite_path", metavar="SUITE", type=PATH)
@click.option(
    "-o", "--output", type=PATH, required=True, metavar="DIR", help="Folder of results and reports."
)
@click.option("--data", type=PATH, metavar="DIR", help="The folder that the inputs lie under.")
@click.option(
    "-j",
    "--jobs",
    "processes",
    type=click.IntRange(min=1),
    metavar="N",
    help="Jobs at a time on this machine.  [default: one per core]",
)
@click.option("--scheduler", metavar="ADDRESS", help="Run on this dask scheduler's workers.")
@click.option(
    "--timeout",
    type=click.FloatRange(min=0, min_open=True),
    callback=_finite,
    metavar="SECONDS",
    help="Fail a job that takes longer.",
)
@click.option(
    "--baseline",
    "baseline_path",
    type=PATH,
    metavar="FILE",
    help="Fail if a metric is worse than in this results.csv or results.json.",
)
@click.option(
    "--tolerance",
    type=click.FloatRange(min=0),
    callback=_finite,
    default=0.05,
    show_default=True,
    metavar="SHARE",
    help="How much worse than the baseline a metric may be.",
)
@json_option
def command(
    suite_path: Path,
    output: Path,
    data: Path | None,
    processes: int | None,
    scheduler: str | None,
    timeout: float | None,
    baseline_path: Path | None,
    tolerance: float,
    as_json: bool,
) -> int:
    """Run a suite of inputs and methods, and write tables of the errors.

    Run again, it does only the jobs that are unfinished or have changed. The exit status is 1 if
    a job failed or is worse than the baseline.
    """
    if processes and scheduler:
        raise click.UsageError("give --jobs or --scheduler, not both")
    from nrsfm.batch.baseline import load_baseline
    from nrsfm.batch.cluster import Cluster
    from nrsfm.batch.expansion import expand
    from nrsfm.batch.local import Local
    from nrsfm.batch.reports import check_reports, write_reports
    from nrsfm.batch.runner import Run
    from nrsfm.batch.store import open_store
    from nrsfm.batch.suite import load_suite

    suite = load_suite(suite_path)
    jobs = expand(suite, data, output)
    baseline = baseline_path and load_baseline(baseline_path, (job.label for job in jobs))
    check_reports(output, {baseline_path or suite_path, *(job.path for job in jobs)})
    backend = Cluster(scheduler, lambda line: tell([line])) if scheduler else Local(processes)

    with open_store(output) as store:
        run = Run(jobs, store)
        with _progress(len(jobs), len(run.pending)) as on_done:
            rows = run.finish(backend, timeout or suite.timeout, on_done)
        write_reports(rows, output, store.staging)

    failed = sum(not outcome.ok for outcome in rows.values())
    summary = {"jobs": len(jobs), "reused": len(jobs) - len(run.pending), "failed": failed}
    tell(warnings=_doubts(rows))
    regressions = []
    if baseline:
        tell(warnings=baseline.gaps(len(jobs)))
        regressions = list(baseline.regressions(rows, tolerance))
        summary["regressions"] = len(regressions)
    for line in regressions:
        say(f"Worse: {line}")
    files = {"results": str(output / "results.csv"), "summary": str(output / "summary.md")}
    show({**summary, **files}, as_json)
    return 1 if failed or regressions else 0


def _doubts(rows: "Rows") -> Iterator[str]:
    succeeded = [outcome for outcome in rows.values() if outcome.ok]
    counts = {
        "did not converge": sum(not outcome.converged for outcome in succeeded),
        "converged with a warning": sum(o.converged and bool(o.message) for o in succeeded),
    }
    for what, count in counts.items():
        if count:
            yield f"{count} of {len(rows)} jobs {what}; see the message column of results.csv"


@contextmanager
def _progress(total: int, pending: int) -> Iterator[Callable[["Label", "Outcome"], None]]:
    """Counts finished jobs, with a bar on a terminal, and names each failure as it happens."""
    from tqdm import tqdm

    with tqdm(total=total, initial=total - pending, unit="job", disable=None) as bar:

        def on_done(label: "Label", outcome: "Outcome") -> None:
            if not outcome.ok:
                with bar.external_write_mode(file=sys.stderr):
                    say(f"Failed: {label}: {outcome.message}")
            bar.update()

        yield on_done
