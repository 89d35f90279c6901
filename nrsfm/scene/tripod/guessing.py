"""Depths with no pose prior: the mean of three candidates, each weighted by how well it does.

The candidates are an earlier stage's depths, a plane that the subject moves in, and flat. Each is
refined under one objective. Where an arbitrary start does as well as a candidate, the tracks do not
support that candidate, and little is kept but what all starts agree on.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nrsfm.core.arrays import Array
from nrsfm.scene.factors import neighbours
from nrsfm.scene.tripod.depths import Depths, carried_over
from nrsfm.scene.tripod.footage import Footage
from nrsfm.scene.tripod.mirror import mirror_odds
from nrsfm.scene.tripod.plane import ranges_on, steadiest_plane
from nrsfm.scene.tripod.refining import Refinement
from nrsfm.scene.tripod.support import DEEPEST, Earlier, Support

FRAMES, PARTNERS = 120, 4
# The difference in cost for each point that makes one candidate e times as likely as another.
TEMPERATURE = 0.2
# Against flat, before any is tried.
EARLIER_ODDS, PLANE_ODDS = 2.0, 4.0
# From this probability on, the earlier depths are taken whole.
CONVINCING = 0.9
# The slope of the arbitrary starts.
TILT = 0.3
# For each candidate, the share that is kept of what refining it changes. More is better on average,
# and now and then ends worse than flat.
KEPT = np.array([0.5, 0.1, 0.65])
# The share of the subject's depth that each candidate leaves unexplained.
UNEXPLAINED = np.array([0.55, 0.5, 0.85])


@dataclass(frozen=True, eq=False)
class Guess:
    """Attributes:
    means: (F, P) ranges within each frame.
    variances: (F, P) of the candidates about those.
    unseen: weighs the variance of the depth that no candidate has found.
    shares: of the earlier depths, of the plane and of flat.
    error: roughly, as a share of a flat subject's.
    mirror: the log odds that the earlier depths have the right sign.
    """

    means: Array
    variances: Array
    unseen: float
    shares: Array
    error: float
    mirror: float


@dataclass(frozen=True, eq=False)
class _Trial:
    """A start's refined ranges, less those of `Footage.facing`, and their log odds."""

    ranges: Array
    odds: float


def guess_depths(
    footage: Footage,
    vague: Array,
    earlier: Earlier | None,
    support: Support | None,
    names: Sequence[str] | None,
    known_lens: bool,
) -> Guess:
    """`vague` is the (P, P) `vague_covariance`. Flat is parallel to the image under a `known_lens`,
    and else faces the camera."""
    some, frames = footage.thinned(FRAMES)
    ends = neighbours.nearest_pairs(neighbours.image_reach(some.rays.T), PARTNERS)
    prior = Depths(some.facing, some.sizes[:, None, None] ** 2 * vague)

    def tried(start: Array) -> _Trial:
        refinement = Refinement.starting(some, prior, some.facing + start)
        refinement.learn(ends)
        return _Trial(
            some.centred(refinement.ranges) - some.facing, -refinement.score() / TEMPERATURE
        )

    best, likely = steadiest_plane(some, ends)
    plane = ranges_on(likely, footage) - footage.facing
    on_plane = tried(ranges_on(best, some) - some.facing)
    trials = [tried(TILT * some.rays[..., axis]) for axis in range(2)]
    arbitrary = np.logaddexp(trials[0].odds, trials[1].odds) - np.log(2)
    odds = np.array([-np.inf, np.log(PLANE_ODDS) + on_plane.odds, arbitrary])
    found, refined, mirror = 0 * plane, 0 * on_plane.ranges, 0.0
    if earlier is not None and support is not None:
        depths = earlier.depths
        depths *= DEEPEST / max(np.median(depths[frames].std(axis=1)), DEEPEST)
        found, opposite = footage.relief(depths), footage.relief(-depths)
        trials += (both := [tried(found[frames]), tried(opposite[frames])])
        odds[0] = np.log(EARLIER_ODDS * support.odds) + max(trial.odds for trial in both)
        mirror = both[0].odds - both[1].odds + mirror_odds(footage, earlier, names)
        if odds[1] > odds[0]:
            mirror += 4 * _correlation(found[frames], plane[frames], some)
        found, refined = opposite if mirror < 0 else found, both[int(mirror < 0)].ranges

    shares = _shares(odds, support if earlier else None)
    agreed = _consensus(trials, some, plane[frames] if shares[1] > 0.3 else None)
    changes = np.array([refined - found[frames], on_plane.ranges - plane[frames], agreed])
    flat = known_lens * (ranges_on(np.eye(3)[2], footage) - footage.facing)
    candidates = np.array([found, plane, flat])
    # Where the earlier depths are good, refining them under a cruder model would only do harm.
    rough = np.interp(support.error, [0.4, 0.7], [0, 1]) if support and not support.stands else 0
    kept = KEPT * [rough, 1, 1]
    candidates += carried_over(kept[:, None, None] * changes, frames, footage)
    return _mixed(candidates, shares, footage, support, float(mirror))


def _shares(odds: Array, support: Support | None) -> Array:
    """The earlier depths are tried against flat, and the plane for what they leave."""
    earlier, plane = np.exp(odds[:2] - np.logaddexp(odds[:2], odds[2]))
    if support is not None:
        earlier = 1.0 if support.stands else min(earlier / CONVINCING, 1) * support.most_share
    return np.array([earlier, (1 - earlier) * plane, (1 - earlier) * (1 - plane)])


def _consensus(trials: list[_Trial], some: Footage, plane: Array | None) -> Array:
    """What the trials share but for their sign: that of the plane, or else of the better ones."""
    products = np.array([[_inner(a.ranges, b.ranges, some) for a in trials] for b in trials])
    values, vectors = np.linalg.eigh(products)
    signs, odds = np.sign(vectors[:, -1]), np.array([trial.odds for trial in trials])
    mean = np.tensordot(signs, [trial.ranges for trial in trials], 1) / len(trials)
    side = signs @ np.exp((odds - odds.max()) / 2) if plane is None else _inner(mean, plane, some)
    return np.sign(side) * mean * values[-1] / (values.sum() + 1e-30)


def _mixed(
    candidates: Array, shares: Array, footage: Footage, support: Support | None, mirror: float
) -> Guess:
    """The mean and the variance of a mixture of (3, F, P) candidates."""
    errors = np.ones(3)
    if support is not None:
        errors[0] = np.clip(support.error, 0.0 if support.stands else 0.4, 1.0)
    means = np.tensordot(shares, candidates, 1)
    variances = np.tensordot(shares, (candidates - means) ** 2, 1)
    # A subject that has turned has shown how deep it is at most, unless no candidate holds.
    crossing = np.sqrt(footage.rays[footage.full].mean(axis=1).var(axis=0).sum())
    turn = max(support.turn if support else 0.0, crossing)
    unshown = max(np.interp(turn, [0.2, 0.33], [1, 0]), np.interp(shares[2], [0.65, 0.85], [0, 1]))
    unseen = float((1 + unshown) ** 2 * shares @ (UNEXPLAINED * errors) ** 2)
    error = float(np.sqrt(shares @ errors**2))
    return Guess(footage.facing + means, variances, unseen, shares, error, mirror)


def _inner(these: Array, those: Array, footage: Footage) -> float:
    """The mean product of two sets of (F, P) ranges, in radii."""
    products = these * those / footage.sizes[:, None] ** 2
    return float(np.average(products, weights=footage.visible + 1e-6))


def _correlation(these: Array, those: Array, footage: Footage) -> float:
    sizes = _inner(these, these, footage) * _inner(those, those, footage)
    return _inner(these, those, footage) / (sizes**0.5 + 1e-12)
