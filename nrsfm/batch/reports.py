"""The files that describe a finished batch."""

import csv
import json
import math
import os
from collections.abc import Iterable, Sequence
from io import StringIO
from pathlib import Path
from typing import Any

from nrsfm.batch import tables
from nrsfm.batch.job import Label, Outcome, Rows
from nrsfm.batch.summary import Group, grouped, metric_names
from nrsfm.core.errors import InputError
from nrsfm.io.cells import safe_cell
from nrsfm.version import __version__

NAMES = ("results.csv", "results.json", "summary.csv", "summary.md", "summary.tex", "summary.png")


def check_reports(folder: Path, inputs: Iterable[Path]) -> None:
    """Refuse a folder whose reports would replace an input."""
    reports = {os.path.realpath(folder / name) for name in NAMES}
    for path in inputs:
        if os.path.realpath(path) in reports:
            raise InputError(f"{path}: this run would overwrite it; copy it elsewhere first")


def write_reports(rows: Rows, folder: Path, staging: Path) -> None:
    """Write each of NAMES into `staging`, and move it into `folder` when it is whole."""
    from nrsfm.batch.plot import draw_comparison

    metrics = metric_names(rows)
    measured = [*metrics, "seconds"]
    groups = grouped(rows)
    results = [_result(label, outcome, metrics) for label, outcome in rows.items()]
    summary = [_summary(group, measured) for group in groups]
    comparisons = list(tables.comparison_tables(groups, measured))
    texts = {
        "results.csv": _csv(results),
        "results.json": _json({"version": __version__, "rows": results, "summary": summary}),
        "summary.csv": _csv(summary),
        "summary.md": tables.markdown(comparisons),
        "summary.tex": tables.latex(comparisons),
    }
    for name, text in texts.items():
        # A file's name need not be valid Unicode.
        (staging / name).write_bytes(text.encode("utf-8", "backslashreplace"))
        (staging / name).replace(folder / name)
    draw_comparison(groups, measured, staging / "summary.png")
    (staging / "summary.png").replace(folder / "summary.png")


def _result(label: Label, outcome: Outcome, metrics: Sequence[str]) -> dict[str, Any]:
    return {
        "input": label.input,
        "method": label.method,
        "status": "ok" if outcome.ok else "failed",
        "seconds": round(outcome.seconds, 6),
        **{name: _number(outcome.metrics.get(name)) for name in metrics},
        "parameters": label.parameters,
        "degradation": label.degradation,
        "seed": label.seed,
        "converged": outcome.converged if outcome.ok else None,
        "result": outcome.result,
        "message": outcome.message,
    }


def _summary(group: Group, metrics: Sequence[str]) -> dict[str, Any]:
    row: dict[str, Any] = {name: getattr(group, name) for name in Label._fields[:4]}
    row |= {"runs": len(group.outcomes), "failed": group.failed, "unconverged": group.unconverged}
    for name in metrics:
        spread = group.spread(name)
        row[f"{name}_mean"] = _number(spread.mean) if spread else None
        row[f"{name}_std"] = spread.deviation if spread else None
    return row


def _number(value: float | None) -> float | None:
    """JSON has no NaN or infinity."""
    return value if value is not None and math.isfinite(value) else None


def _json(content: Any) -> str:
    return json.dumps(content, indent=1, allow_nan=False) + "\n"


def _csv(rows: list[dict[str, Any]]) -> str:
    text = StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(rows[0])
    for row in rows:
        writer.writerow(safe_cell(x) if isinstance(x, str) else x for x in row.values())
    return text.getvalue()
