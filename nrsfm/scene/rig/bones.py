"""The pairs of points whose steady lengths help to place the cameras."""

from dataclasses import dataclass

import numpy as np

from nrsfm.core.arrays import Array
from nrsfm.scene.factors import neighbours
from nrsfm.scene.factors.pairs import Spans
from nrsfm.scene.model import Scene
from nrsfm.scene.rig.sample import Sample

# By what share a bone's length varies: as is assumed at first, and at the least. Less would let
# a tracker's bias bend the rig.
USUAL_SPREAD, LEAST_SPREAD = 0.05, 0.02
# By what share a bone's length differs from that of its twin on the other side.
ASYMMETRY = 0.05
# A bone with this spread counts in full. More would place cameras better on a rigid skeleton, and
# worse on a body that stretches, as a mouse's does.
STEADY_SPREAD = 0.025


@dataclass(frozen=True, eq=False)
class Bones:
    """Attributes:
    ends: (E, 2).
    spreads: (E,) by what share each one's length varies.
    """

    ends: Array
    spreads: Array

    @classmethod
    def none(cls) -> "Bones":
        return cls(np.zeros((0, 2), int), np.zeros(0))

    @classmethod
    def assumed(cls, sample: Sample) -> "Bones":
        return cls(sample.skeleton.edges, np.full(len(sample.skeleton.edges), USUAL_SPREAD))

    @classmethod
    def measured(cls, sample: Sample, scene: Scene) -> "Bones":
        """The sample's and each point's steadiest pairs, as they are in triangulated points."""
        count = scene.shapes.shape[1]
        ends = np.column_stack(np.triu_indices(count, 1))
        logs, weights = np.log(Spans.of(ends, scene).lengths), _weights(sample, ends)
        changes = np.abs(logs - _medians(logs, weights, sample.subjects)[:, sample.subjects])
        spreads = 1.5 * _medians(changes, weights, np.zeros_like(sample.subjects))[:, 0]
        # A pair that is seen in few poses may be steady by chance.
        views = weights.sum(axis=1)
        table = np.zeros((count, count))
        table[*ends.T] = np.sqrt((views * spreads**2 + USUAL_SPREAD**2) / (views + 1)) + (
            views == 0
        )
        table += table.T
        ends = np.unique(
            np.vstack([sample.skeleton.edges, neighbours.nearest_pairs(table, 1)]), axis=0
        )
        return cls(ends, np.maximum(table[*ends.T], LEAST_SPREAD))

    def weights(self, sample: Sample) -> Array:
        """(E, M): 0 unless two cameras see both ends.

        A length that varies does so with the posture, and not anew in each pose, so it counts less.
        """
        return _weights(sample, self.ends) * (STEADY_SPREAD / self.spreads)[:, None]

    def twins(self, sample: Sample) -> Array:
        """(T, E·S) takes the log lengths to the standard errors of left from right."""
        twins, each = sample.skeleton.mirrored(self.ends), np.eye(len(self.ends))
        known = _weights(sample, self.ends).sum(axis=1) > 1
        paired = (twins > np.arange(len(twins))) & known & known[twins]
        return np.kron((each - each[twins])[paired], np.eye(sample.subjects.max() + 1)) / ASYMMETRY

    def log_lengths(self, sample: Sample, scene: Scene) -> Array:
        """(E, S) the median of each subject's."""
        logs = np.log(Spans.of(self.ends, scene).lengths)
        return _medians(logs, self.weights(sample), sample.subjects)


def _weights(sample: Sample, ends: Array) -> Array:
    shares = (sample.shares * sample.weights.any(axis=0)).T
    return np.minimum(shares[ends[:, 0]], shares[ends[:, 1]])


def _medians(values: Array, weights: Array, subjects: Array) -> Array:
    """(E, S) weighted medians of (E, M) values, over each subject's poses."""
    order = np.argsort(values, axis=1)
    values, weights = (np.take_along_axis(part, order, axis=1) for part in (values, weights))
    totals = np.cumsum(
        weights * (subjects[order] == np.arange(subjects.max() + 1)[:, None, None]), axis=2
    )
    return np.take_along_axis(values, (totals >= totals[..., -1:] / 2).argmax(axis=2).T, axis=1)
