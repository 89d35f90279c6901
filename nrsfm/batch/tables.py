"""Tables for people: inputs down, methods across, one table for each metric and degradation."""

import math
import re
import statistics
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from nrsfm.batch.summary import Group, Spread
from nrsfm.core.errors import printable

LEGEND = (
    "Mean ± sample standard deviation over seeds; the lowest on an input is bold. "
    "†: a run did not converge. (k/n): only k of n runs succeeded. "
    "The mean over inputs is left out where a run failed."
)


@dataclass(frozen=True)
class Cell:
    """A figure, and words on the runs that have failed, if any."""

    spread: Spread | None = None
    unconverged: bool = False
    failures: str = ""

    @property
    def value(self) -> float:
        """NaN for a mean that leaves out failures, which does not compete for the lowest."""
        return self.spread.mean if self.spread and not self.failures else math.nan


@dataclass(frozen=True)
class Table:
    """Each row has a name. Where there are several, the last is the mean of the others."""

    title: str
    heading: list[str]
    rows: list[tuple[str, list[Cell]]]


def comparison_tables(groups: Sequence[Group], metrics: Sequence[str]) -> Iterator[Table]:
    cases: dict[str, dict[str, list[Group]]] = defaultdict(lambda: defaultdict(list))
    for group in groups:
        cases[group.degradation][group.input].append(group)
    for metric in metrics:
        for degradation, inputs in cases.items():
            rows = [(name, [_cell(g, metric) for g in row]) for name, row in inputs.items()]
            if len(rows) > 1:
                columns = zip(*(cells for _, cells in rows), strict=True)
                rows.append(("mean", [_mean(column) for column in columns]))
            heading = ["input", *(group.variant for group in next(iter(inputs.values())))]
            yield Table(", ".join(filter(None, [metric, degradation])), heading, rows)


def lowest(cells: Sequence[Cell], style: str) -> set[int]:
    """The places of the best, if there is a contest. Cells that read the same are equal."""
    shown = {
        i: float(format(c.value, style)) for i, c in enumerate(cells) if not math.isnan(c.value)
    }
    return {i for i, value in shown.items() if len(shown) > 1 and value == min(shown.values())}


def markdown(tables: Sequence[Table]) -> str:
    parts = [LEGEND]
    for table in tables:
        rows = [list(map(_text, table.heading)), [":--"] + ["--:"] * (len(table.heading) - 1)]
        for name, cells in table.rows:
            bold = lowest(cells, ".4g")
            entries = (
                f"**{text}**" if i in bold else text for i, text in enumerate(map(_entry, cells))
            )
            rows.append([_text(name), *entries])
        parts.append(f"## {_text(table.title)}")
        parts.append("\n".join(f"| {' | '.join(row)} |" for row in rows))
    return "\n\n".join(parts) + "\n"


def _cell(group: Group, metric: str) -> Cell:
    runs = len(group.outcomes)
    spread = group.spread(metric)
    if spread is None:
        return Cell(failures="failed" if group.failed == runs else "")
    failures = f"({runs - group.failed}/{runs})" if group.failed else ""
    return Cell(spread, group.unconverged > 0, failures)


def _mean(column: Sequence[Cell]) -> Cell:
    mean = statistics.fmean(cell.value for cell in column)
    if math.isnan(mean):
        return Cell()
    return Cell(Spread(mean, None), any(cell.unconverged for cell in column))


def _entry(cell: Cell) -> str:
    if cell.spread is None:
        return cell.failures
    deviation = "" if cell.spread.deviation is None else f" ± {cell.spread.deviation:.2g}"
    return f"{cell.spread.mean:.4g}{deviation}{'†' * cell.unconverged} {cell.failures}".strip()


def _text(text: str) -> str:
    text = printable(text).replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    # An underscore inside a word is plain text already.
    return re.sub(r"[\\`*\[\]|~$#@]|(?<![^\W_])_|_(?![^\W_])|:(?=//)", r"\\\g<0>", text)
