"""Which animal of a pose tracker's file."""

from collections.abc import Callable

from nrsfm.core.errors import InputError
from nrsfm.io.request import Request, listed


def choose_individuals(
    names: list[str], is_seen: Callable[[int], bool], request: Request
) -> tuple[list[int], str]:
    """The positions of the chosen ones among `names`, and words for the note.

    Animals move apart from each other, so only the first is taken unless `all` are asked for.
    """
    wanted = request.individual
    if len(names) == 1 and not names[0]:
        return [0], ""
    request.individual = None
    lowered = [name.lower() for name in names]
    if wanted is None:
        first = next(filter(is_seen, range(len(names))), 0)
        others = names[:first] + names[first + 1 :]
        hint = f" (--individual can choose {listed(others)} or all)" if others else ""
        return [first], f"individual {names[first]}{hint} of "
    if wanted in names or wanted.lower() in lowered:
        index = names.index(wanted) if wanted in names else lowered.index(wanted.lower())
    elif wanted.lower() == "all":
        return list(range(len(names))), "all individuals of "
    elif wanted.isdecimal() and int(wanted) < len(names):
        index = int(wanted)
    else:
        raise InputError(f"has no individual '{wanted}', only {listed(names)}; choose one of them")
    return [index], f"individual {names[index]} of "


def point_names(individuals: list[str], points: list[str]) -> tuple[str, ...]:
    """The names of all `points` of each individual in turn."""
    if len(individuals) == 1:
        return tuple(points)
    return tuple(f"{individual}/{point}" for individual in individuals for point in points)
