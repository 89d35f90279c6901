"""Tables for people: inputs down, methods across, one table for each metric and degradation."""

import math
import re
import statistics
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

from nrsfm.batch.summary import Group, Spread
from nrsfm.core.errors import printable

LEGEND = (
    "Mean ± sample standard deviation over seeds; the lowest of a row is bold. "
    "†: a run did not converge. (k/n): only k of n runs succeeded. "
    "The mean over inputs is left out where a run failed."
)

_LATEX = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    # After a line break, a bracket or a star would be read as an argument of the break.
    **{character: f"{{{character}}}" for character in "[]*"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "±": r"$\pm$",
    "†": r"$^\dagger$",
}


@dataclass(frozen=True)
class Cell:
    text: str
    value: float = math.nan
    bold: bool = False


@dataclass(frozen=True)
class Table:
    """The first row is the heading, and the first column names the rows."""

    title: str
    rows: list[list[Cell]]


def comparison_tables(groups: Sequence[Group], metrics: Sequence[str]) -> Iterator[Table]:
    cases: dict[str, dict[str, list[Group]]] = defaultdict(lambda: defaultdict(list))
    for group in groups:
        cases[group.degradation][group.input].append(group)
    for metric in metrics:
        for degradation, inputs in cases.items():
            columns = list(zip(*inputs.values(), strict=True))
            lines = [(name, [_cell(g, metric) for g in row]) for name, row in inputs.items()]
            if len(lines) > 1:
                lines.append(("mean", [_mean(column, metric) for column in columns]))
            heading = [Cell("input"), *(Cell(column[0].variant) for column in columns)]
            body = [[Cell(name), *_lowest_bold(cells)] for name, cells in lines]
            yield Table(", ".join(filter(None, [metric, degradation])), [heading, *body])


def markdown(tables: Sequence[Table]) -> str:
    parts = [LEGEND]
    for table in tables:
        rows = _rendered(table, _markdown_text, "**{}**")
        rows.insert(1, [":--"] + ["--:"] * (len(rows[0]) - 1))
        parts.append(f"## {_markdown_text(table.title)}")
        parts.append("\n".join(f"| {' | '.join(row)} |" for row in rows))
    return "\n\n".join(parts) + "\n"


def latex(tables: Sequence[Table]) -> str:
    """One float for each table, to be \\input; it needs no package."""
    parts = []
    for table in tables:
        heading, *body = (
            " & ".join(row) + r" \\" for row in _rendered(table, _latex_text, r"\textbf{{{}}}")
        )
        lines = [
            r"\begin{table}[htbp]",
            r"\centering",
            rf"\caption{{{_latex_text(f'{table.title}. {LEGEND}')}}}",
            rf"\begin{{tabular}}{{l{'r' * (len(table.rows[0]) - 1)}}}",
            *(r"\hline", heading, r"\hline", *body, r"\hline"),
            r"\end{tabular}",
            r"\end{table}",
        ]
        parts.append("\n".join(lines))
    return "\n\n".join(parts) + "\n"


def _cell(group: Group, metric: str) -> Cell:
    runs = len(group.outcomes)
    spread = group.spread(metric)
    if spread is None:
        return Cell("failed" if group.failed == runs else "")
    text = _spelled(spread) + ("†" if group.unconverged else "")
    if group.failed:
        # A mean that leaves out failures does not compete for the lowest.
        return Cell(f"{text} ({runs - group.failed}/{runs})")
    return Cell(text, spread.mean)


def _mean(column: Sequence[Group], metric: str) -> Cell:
    mean = statistics.fmean(_cell(group, metric).value for group in column)
    if math.isnan(mean):
        return Cell("")
    return Cell(f"{mean:.4g}" + ("†" if any(g.unconverged for g in column) else ""), mean)


def _spelled(spread: Spread) -> str:
    deviation = "" if spread.deviation is None else f" ± {spread.deviation:.2g}"
    return f"{spread.mean:.4g}{deviation}"


def _lowest_bold(cells: list[Cell]) -> list[Cell]:
    # Cells that read the same are equal.
    shown = [float(f"{cell.value:.4g}") for cell in cells]
    values = [value for value in shown if not math.isnan(value)]
    if len(values) < 2:
        return cells
    return [replace(c, bold=value == min(values)) for c, value in zip(cells, shown, strict=True)]


def _rendered(table: Table, escape: Callable[[str], str], bold: str) -> list[list[str]]:
    return [
        [bold.format(escape(cell.text)) if cell.bold else escape(cell.text) for cell in row]
        for row in table.rows
    ]


def _markdown_text(text: str) -> str:
    text = printable(text).replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    # An underscore inside a word is plain text already.
    return re.sub(r"[\\`*\[\]|~$#@]|(?<![^\W_])_|_(?![^\W_])|:(?=//)", r"\\\g<0>", text)


def _latex_text(text: str) -> str:
    return "".join(_LATEX.get(character, character) for character in printable(text))
