"""A pose tracker may take a back for a front, and exchange every left and right for a while.

The default's search for swapped labels goes pair by pair, and misses that among the near points of
a face or a hand. The names give all pairs at once.
"""

from dataclasses import replace

import numpy as np

from nrsfm.core.arrays import Array
from nrsfm.core.body_layouts import symmetry_of
from nrsfm.core.data import Tracks
from nrsfm.scene.deforming.faults import Mended, mend
from nrsfm.scene.timeline import in_time_order, smoothest_signs

# The price of an exchanged frame, as a share of the body's width. It lets an exchange last for
# about 150 frames; at a lower one, a single glitch could turn much of a clip around.
EXCHANGE_PRICE = 0.05


def mend_all(data: Tracks) -> Mended:
    """That fault first, and then the default's."""
    warnings, faulty = [], np.zeros_like(data.visible)
    pairs = symmetry_of(data.point_names or ())
    if len(set(data.individuals or ())) < 2 and (turned := turned_around(data.tracks, pairs)).any():
        warnings.append(f"left and right are exchanged in {turned.sum()} frames, and were put back")
        sources = np.tile(np.arange(data.points), (data.frames, 1))
        sources[np.ix_(turned, pairs.ravel())] = pairs[:, ::-1].ravel()
        place = np.arange(data.frames)[:, None], sources
        confidence = None if data.confidence is None else data.confidence[place]
        data = replace(data, tracks=data.tracks[place], confidence=confidence)
        faulty |= (sources != np.arange(data.points)) & data.visible
    rest = mend(data)
    return replace(rest, faulty=rest.faulty | faulty, warnings=(*warnings, *rest.warnings))


def turned_around(tracks: Array, pairs: Array) -> Array:
    """(F,) booleans: where the (S, 2) pairs of left and right have all changed places.

    That reverses the vectors between them from one frame to the next, and leaves their middles.
    """
    none, sides = np.zeros(len(tracks), bool), tracks[:, pairs]
    seen = np.isfinite(sides[:, :, 0, 0] + sides[:, :, 1, 0])
    if len(pairs) < 3 or not (whole := seen.mean(axis=1) > 0.7).any():
        return none
    across = np.nan_to_num(sides[:, :, 0] - sides[:, :, 1]).reshape(len(tracks), -1)
    widths = np.sqrt((across**2).mean(axis=1))
    width = np.quantile(widths[whole], 0.75)
    # An undecided tracker draws the body narrow for one frame, which would pass for a smooth turn.
    narrow = np.flatnonzero(widths[1:-1] < 0.6 * np.minimum(widths[2:], widths[:-2]))
    across[narrow + 1] = across[narrow]
    jumps = (across[1:] * across[:-1]).mean(axis=1) < -(width**2) / 4
    middles = np.nan_to_num(sides.mean(axis=2))
    if not jumps.any() or not in_time_order(middles[:2000], seen[:2000]):
        return none
    # At a cut, the middles jump too.
    moves = np.linalg.norm(np.diff(middles, axis=0), axis=2) * (seen[1:] & seen[:-1])
    continuity = (np.median(moves, axis=1) < width) & whole[1:] & whole[:-1]
    # Both ends of an exchange must be seen, or it may be the frames around it that are wrong.
    joined = np.pad(continuity, 1, constant_values=True)
    price = np.where(joined[1:] & joined[:-1], EXCHANGE_PRICE * width, np.inf)
    costs = np.stack([np.zeros(len(price)), price])
    return smoothest_signs(across.T[None], continuity * 1.0, 2 * width * ~jumps, costs)[0][0]
