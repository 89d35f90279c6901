"""The columns that say which frame, point or individual a table's row is about."""

import re
import unicodedata
from collections import Counter

import numpy as np

from nrsfm.core.arrays import Array
from nrsfm.core.errors import InputError
from nrsfm.io.individuals import choose_individuals
from nrsfm.io.request import Request
from nrsfm.io.tables.sheet import Sheet


def individual_rows(
    sheet: Sheet, column: int | None, request: Request
) -> tuple[Array, Array, list[str], str]:
    """The chosen individuals' rows, each row's place among them, their names, and words for it."""
    rows = np.arange(len(sheet.values))
    if column is None:
        return rows, np.zeros_like(rows), [""], ""
    places, names = positions(sheet, column, rows)
    chosen, whose = choose_individuals(names, lambda _: True, request)
    rows = rows[np.isin(places, chosen)]
    return rows, np.searchsorted(chosen, places[rows]), [names[i] for i in chosen], whose


def positions(sheet: Sheet, column: int, rows: Array) -> tuple[Array, list[str]]:
    """Each row's place among the column's names, and those names.

    Numbers go in their order, and words in the order in which they first appear.
    """
    cells = sheet.names(column)
    numbers = sheet.values[rows, column]
    if not np.isnan(numbers).any():
        _, firsts, places = np.unique(numbers, return_index=True, return_inverse=True)
        return places, [cells[row] for row in rows[firsts]]
    chosen = [cells[row] for row in rows.tolist()]
    spelling = _usual_spellings(Counter(chosen))
    order: dict[str, int] = {}
    places = np.array([order.setdefault(spelling[cell], len(order)) for cell in chosen])
    return places, list(order)


def frame_positions(sheet: Sheet, column: int, rows: Array) -> tuple[Array, int]:
    """Each row's frame, counted from 0, and the number of frames.

    A frame that a mostly complete numbering skips is kept, as a frame with nothing seen.
    """
    places, names = positions(sheet, column, rows)
    numbers = sheet.values[rows, column]
    if np.isnan(numbers).any():
        if np.isnan(numbers).mean() < 0.5:
            cell = sheet.names(column)[rows[np.isnan(numbers).argmax()]]
            raise InputError(f"a row's frame is {cell!r:.40}; give a number, or remove that row")
        order = sorted(range(len(names)), key=lambda index: natural_key(names[index]))
        return np.argsort(order)[places], len(names)
    if (numbers % 1 == 0).all() and np.ptp(numbers) < 2**53:
        offsets = (numbers - numbers.min()).astype(np.int64)
        offsets //= max(np.gcd.reduce(offsets), 1)
        if offsets.max() < 2 * len(names):
            return offsets, int(offsets.max()) + 1
    return places, len(names)


def check_unique(sheet: Sheet, frame_column: int, rows: Array, keys: Array, what: str) -> None:
    repeated = np.bincount(keys)[keys] > 1
    if repeated.any():
        frame = sheet.names(frame_column)[rows[repeated.argmax()]]
        raise InputError(
            f"has duplicate rows for {what} in frame {frame:.40}; remove one, or tell them apart "
            "by a column headed 'individual'"
        )


def _usual_spellings(counts: Counter[str]) -> dict[str, str]:
    """`NOSE` in a few rows is `Nose`, unless both are so frequent that they must be two names."""
    groups: dict[str, list[str]] = {}
    for name, _ in counts.most_common():
        groups.setdefault(unicodedata.normalize("NFKC", name).casefold(), []).append(name)
    most = max(counts.values())
    return {
        name: group[0] if sum(map(counts.__getitem__, group)) <= most else name
        for group in groups.values()
        for name in group
    }


def natural_key(name: str) -> list[str]:
    """A key by which img9 comes before img10."""
    return [part.zfill(20) if part.isdecimal() else part for part in re.split(r"(\d+)", name)]
