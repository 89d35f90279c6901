"""Which of a clip's points are which of a prior's."""

from collections.abc import Sequence

import numpy as np

from nrsfm.core.arrays import Array
from nrsfm.core.body_layouts import side_and_joint
from nrsfm.core.errors import InputError
from nrsfm.core.pose_prior import PosePrior

LEAST_MATCHES = 4
# What some trackers call a joint, if they have no point of the usual name. Earlier ones go first.
SYNONYMS = {"foot": "ankle", "footindex": "bigtoe", "toe": "bigtoe"}


def places_in(prior: PosePrior, names: Sequence[str] | None, points: int) -> Array:
    """(P,) each point's place in the prior, or −1: by name if both have names, else by order."""
    if names is None or prior.point_names is None:
        if points != prior.points:
            raise InputError(
                f"has {points} points and the prior {prior.points}, and not both have names to "
                "match them by; name the points, or give a prior of the same points"
            )
        return np.arange(points)
    places = matched(names, prior.point_names)
    if (places >= 0).sum() < LEAST_MATCHES:
        raise InputError(
            f"shares {(places >= 0).sum()} point names with the prior, whose points are "
            f"{', '.join(prior.point_names[:6])}...; rename the points, or give another prior"
        )
    return places


def matched(names: Sequence[str], known: Sequence[str]) -> Array:
    """(P,) where each name is among the known ones, or −1. None is taken twice.

    Equal names are matched first, then other spellings of them, and then synonyms.
    """
    keys = [side_and_joint(name) for name in names]
    known_keys = [side_and_joint(name) for name in known]
    rounds: list[tuple[Sequence[object], Sequence[object]]] = [(names, known), (keys, known_keys)]
    for word, usual in SYNONYMS.items():
        rounds.append(([(s, usual) if joint == word else None for s, joint in keys], known_keys))
    places = np.full(len(names), -1)
    for ours, theirs in rounds:
        free = {key: place for place, key in enumerate(theirs) if place not in places}
        for point in np.flatnonzero(places < 0).tolist():
            places[point] = free.pop(ours[point], -1)
    return places
