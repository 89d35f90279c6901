"""The stage for one camera: a prior on depths, the solve, and the world to put the result in."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nrsfm.core.arrays import Array
from nrsfm.core.errors import InputError
from nrsfm.core.estimate import Estimate
from nrsfm.core.parts import Offer, Solver, setting
from nrsfm.core.pose_prior import PosePrior
from nrsfm.core.summary import Monitor, Stop, Summary
from nrsfm.geometry.rotations import MIRROR
from nrsfm.lowrank.cameras.upgrade import looking_along
from nrsfm.optim.chunks import Chunk, map_chunks, overlapping_chunks
from nrsfm.scene.deforming.screening import Usable
from nrsfm.scene.priors.matching import places_in
from nrsfm.scene.priors.people import human_prior
from nrsfm.scene.tripod import messages, placing
from nrsfm.scene.tripod.dense import chosen_points, with_other_points
from nrsfm.scene.tripod.depths import Depths, vague_covariance
from nrsfm.scene.tripod.floor import Floor
from nrsfm.scene.tripod.footage import Footage
from nrsfm.scene.tripod.guessing import guess_depths
from nrsfm.scene.tripod.mirror import mirrored
from nrsfm.scene.tripod.posed import Posed, Trial
from nrsfm.scene.tripod.refining import Refinement
from nrsfm.scene.tripod.settings import DepthPrior, OneCameraTerm
from nrsfm.scene.tripod.support import Earlier, Support
from nrsfm.scene.tripod.uncertainty import CANDIDATES, Solved, Spans
from nrsfm.scene.world import Ground, find_ground

LEARNING_FRAMES, CHUNK, MARGIN = 400, 1000, 30
# A guess has used the bones already, so they may move it only this share of its deviation.
GUESS_SLACK = 0.1
# Earlier depths with less than this share of a flat subject's error keep their world frame.
TRUSTED = 0.6
# The uncertainty under a prior holds up to this misfit, and is widened in proportion beyond it.
USUAL_MISFIT = 0.095


@dataclass(frozen=True, kw_only=True)
class Tripod(Solver):
    """Levenberg-Marquardt on the points' distances, in turn with the lengths of the bones."""

    name = "tripod"
    problem_needs = frozenset({Offer.RAYS})
    regularizer_needs = frozenset({Offer.DEPTHS})

    iterations: int = setting(60, "Limit of the last steps, which run on all frames.", ge=1)
    tolerance: float = setting(
        2e-2, "Stop when a step lowers the cost by less than this for each point.", gt=0
    )
    only_mirror: bool = setting(
        False, "Keep an earlier stage's result, and let the pose prior choose its mirror image."
    )

    def solve(self, term: Any, regularizer: Any, monitor: Monitor) -> tuple[Estimate, Summary]:
        monitor.limit = None
        prior = _pose_prior(term, regularizer)
        if self.only_mirror:
            return _in_right_mirror(term, prior, monitor), monitor.summary(Stop.CONVERGED)
        messages.withdraw_earlier(term, monitor)
        usable = Usable.of(term.views)
        views, kept = usable.restrict(term.views), np.flatnonzero(usable.points)
        names = term.data.point_names
        places = None if prior is None else places_in(prior, names, term.data.points)[kept]
        chosen = chosen_points(views, places)
        footage = Footage.of(views, chosen, monitor.counter("outliers"))
        earlier = Earlier.of(term.previous, np.flatnonzero(usable.frames), kept[chosen])
        support = Support.of(term.previous, term.data)
        solved_names = names and [names[point] for point in kept[chosen]]
        run = _Run(self, regularizer, monitor, footage, solved_names, term.fixed, earlier, support)
        if prior is None or places is None:
            run.guess(term.lens != "assumed")
        else:
            messages.on_matches(prior, places, names and [names[point] for point in kept], monitor)
            run.pose(prior, places[chosen], Trial.of(prior, term.data, term.previous))

        affine = term.lens == "assumed" and not term.fixed
        found = placing.Found.of(footage, run.ranges - affine * footage.facing, run.variances)
        found = with_other_points(found, chosen, views, usable, term.previous)
        assert views.intrinsics is not None
        if term.fixed:
            ground = run.ground(footage, run.ranges)
            estimate = placing.on_the_floor(found, views.intrinsics, ground, footage.full)
            messages.on_world(ground, term.lens, monitor)
        else:
            place = placing.in_pixels if affine else placing.through_pinhole
            estimate = place(found, views.intrinsics, run.rotations(affine))
        estimate = usable.extend(estimate, footage.continuity is not None, monitor, term.faulty)
        return replace(estimate, prior=term.previous.prior), monitor.summary(run.stop)


@dataclass(eq=False)
class _Run:
    """One solve, which `guess` or `pose` carries out.

    Attributes:
        ranges: (F, P) the solution.
        variances: (F, P) of the ranges within each frame.
        up: (3,) a pose prior's vertical, in the camera's frame.
    """

    solver: Tripod
    settings: DepthPrior
    monitor: Monitor
    footage: Footage
    names: Sequence[str] | None
    fixed: bool
    earlier: Earlier | None
    support: Support | None
    up: Array | None = None
    stop: Stop = Stop.CONVERGED

    def __post_init__(self) -> None:
        self.ranges, self.variances = np.empty((2, *self.footage.visible.shape))
        self.vague = vague_covariance(self.footage)

    def guess(self, known_lens: bool) -> None:
        guess = guess_depths(
            self.footage, self.vague, self.earlier, self.support, self.names, known_lens
        )
        messages.on_guess(guess, self.fixed, self.monitor)
        spread, sizes = (GUESS_SLACK * guess.error) ** 2 * self.vague, self.footage.sizes
        self._refine(
            lambda some: Depths(guess.means[some], sizes[some, None, None] ** 2 * spread),
            lambda solved, spans, _: solved.under_guess(spans, guess.error, guess.unseen),
            believed=False,
        )
        self.variances += CANDIDATES * guess.variances

    def pose(self, prior: PosePrior, places: Array, trial: Trial) -> None:
        messages.on_fit(trial, self.monitor)
        posed = Posed.of(self.footage, prior, places, self.vague)
        if self.earlier and self.support:
            posed = posed.with_earlier(self.earlier.depths, self.support)
        self.up = posed.up if prior.upright else None
        if self.fixed and prior.upright:
            # The floor shows the camera's elevation better than any pose does.
            some, frames = self.footage.thinned(LEARNING_FRAMES)
            first = self._learned(some, posed.depths(frames))
            posed = replace(posed, up=self.ground(some, first.ranges).up)
        self._refine(posed.depths, Solved.under_prior, believed=True)
        self.variances *= max(trial.misfit / USUAL_MISFIT, 1.0) ** 2
        messages.on_poses(posed, self.ranges, self.variances, trial.misfit, self.monitor)

    def ground(self, footage: Footage, ranges: Array) -> Ground:
        frames = footage.sample()
        shapes = footage[frames].scene(ranges[frames]).shapes
        return find_ground(shapes, np.eye(3)[None], self.names, self.up)

    def rotations(self, affine: bool) -> Array:
        """(F, 3, 3): the earlier stage's, in the ranges' mirror image, if it is to be trusted."""
        if not (self.earlier and self.support and self.support.error < TRUSTED):
            return np.tile(np.eye(3), (len(self.footage), 1, 1))
        rotations = self.earlier.rotations
        if np.vdot(self.earlier.depths, self.footage.centred(self.ranges)) < 0:
            rotations = rotations * MIRROR[:, None] * MIRROR
        return rotations if affine else looking_along(self.footage.rays.mean(axis=1)) @ rotations

    def _refine(
        self,
        depths: Callable[[Any], Depths],
        variances: Callable[[Solved, Spans, Depths], Array],
        believed: bool,
    ) -> None:
        """From the prior on any frames. The bones and the floor are learned on some, and hold all
        chunks to one scale."""
        footage, short = self.footage, len(self.footage) <= LEARNING_FRAMES
        some, frames = (footage, slice(None)) if short else footage.thinned(LEARNING_FRAMES)
        first = self._learned(some, depths(frames))
        spans = Spans.of(some, first.ranges, believed)
        ground = self.ground(some, first.ranges) if self.fixed else None
        limits = self.solver.iterations, self.solver.tolerance

        def solve(chunk: Chunk) -> tuple[float, Stop]:
            padded, inner, place = chunk
            part = first if short else self._starting(footage[padded], depths(padded))
            part.bones = first.bones
            if ground and ground.is_floor:
                part.motion = [*part.motion, Floor.under(part.footage, part.ranges, ground)]
            descent = part.descend(*limits)
            self.ranges[place] = part.ranges[inner]
            solved = Solved(part.footage, part.ranges)
            self.variances[place] = variances(solved, spans, part.depths)[inner]
            return descent.cost / part.ranges.size, descent.stop

        chunks = overlapping_chunks(len(footage), CHUNK, MARGIN)
        costs, stops = zip(*map_chunks(solve, chunks, self.monitor.counter("depths")), strict=True)
        self.monitor.record(float(np.mean(costs)))
        self.stop = Stop.ITERATION_LIMIT if Stop.ITERATION_LIMIT in stops else self.stop

    def _starting(self, footage: Footage, depths: Depths) -> Refinement:
        motion = 0.0 if footage.continuity is None else self.settings.motion
        return Refinement.starting(footage, depths, depths.means, self.settings.bones, motion)

    def _learned(self, footage: Footage, depths: Depths) -> Refinement:
        refinement = self._starting(footage, depths)
        refinement.learn(record=lambda cost: self.monitor.record(cost / depths.means.size))
        return refinement


def _pose_prior(term: OneCameraTerm, settings: DepthPrior) -> PosePrior | None:
    given = getattr(term.previous, "pose_prior", None)
    if settings.poses == "given" and given is None:
        raise InputError("the config takes its poses from a file; give it with --prior")
    if settings.poses == "human":
        return human_prior()
    return given if settings.poses == "given" else None


def _in_right_mirror(term: OneCameraTerm, prior: PosePrior | None, monitor: Monitor) -> Estimate:
    previous = term.previous
    if prior is None or previous.shapes is None:
        raise InputError("only_mirror needs a pose prior, and an earlier stage's 3D shapes")
    trial = Trial.of(prior, term.data, previous)
    monitor.record(trial.misfit)
    monitor.note("the prior chose only the mirror image, since the view turns enough to show depth")
    return mirrored(previous) if trial.opposed and previous.intrinsics is None else previous
