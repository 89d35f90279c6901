"""The problem and the solver of a rig, as a config names them.

`solve` is the whole path: place the cameras (`placing`), solve each subject (`trajectory`, on the
`objective`), and choose the world (`result`).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from nrsfm.core.data import Tracks
from nrsfm.core.errors import InputError
from nrsfm.core.estimate import Estimate
from nrsfm.core.parts import DataTerm, Offer, Problem, Solver, factors_setting, setting
from nrsfm.core.skeleton import Skeleton
from nrsfm.core.summary import Monitor, Stop, Summary
from nrsfm.scene.rig.footage import Footage
from nrsfm.scene.rig.placing import Placed, place_cameras
from nrsfm.scene.rig.result import estimate_of
from nrsfm.scene.rig.sightings import Sightings
from nrsfm.scene.rig.trajectory import Settings, solve_trajectory


@dataclass(frozen=True, eq=False)
class RigTerm(DataTerm):
    placed: Placed


@dataclass(frozen=True, kw_only=True)
class FixedCameras(Problem):
    """Several fixed cameras that film one scene. What is not known of them is found first."""

    name = "fixed-cameras"
    command = "reconstruct"

    offsets: Literal["auto", "none"] | tuple[float, ...] = setting(
        "auto", "For each camera, the first camera's frame that its frame 0 shows."
    )
    refine: bool = setting(False, "Find the poses anew even if they are known, in the same world.")
    subjects: int | None = setting(
        None, "How many individuals to reconstruct, the most prominent first; null takes all.", ge=1
    )

    @property
    def offers(self) -> frozenset[Offer]:
        return frozenset({Offer.FIXED_VIEWS})

    def build(self, data: Sequence[Tracks], estimate: Estimate, monitor: Monitor) -> RigTerm:
        footage = Footage.of(data, monitor)
        if isinstance(self.offsets, tuple):
            if len(self.offsets) != len(data):
                raise InputError(
                    f"--offsets has {len(self.offsets)} values for {len(data)} cameras; give one "
                    "for each"
                )
            clocks = zip(footage.clocks, self.offsets, strict=True)
            footage = footage.with_clocks(
                [replace(clock, offset=offset) for clock, offset in clocks]
            )
        placed = place_cameras(
            footage, self.offsets == "auto", footage.calibrated and self.refine, monitor
        )
        shown = placed.footage.shown
        if shown[0].shape[1] > (most := self.subjects or shown[0].shape[1]):
            monitor.note(
                f"the cameras share {shown[0].shape[1]} individuals; took the {most} most "
                "prominent, where --individual each takes all"
            )
            placed = replace(
                placed, footage=replace(placed.footage, shown=tuple(own[:, :most] for own in shown))
            )
        return RigTerm(placed)


@dataclass(frozen=True, kw_only=True)
class Smoother(Solver):
    """EM on reprojection, motion, bones and patches together, with all frames linked."""

    name = "smoother"
    problem_needs = frozenset({Offer.FIXED_VIEWS})
    regularizer_needs = None

    iterations: int = setting(40, "The most steps for each subject.", ge=1)
    tolerance: float = setting(
        0.5, "Stop when 90% of the points move by less than this many standard deviations.", gt=0
    )
    factors: tuple[Any, ...] = factors_setting("Further terms of the objective, from plug-ins.")

    def solve(self, term: RigTerm, regularizer: None, monitor: Monitor) -> tuple[Estimate, Summary]:
        footage, monitor.limit = term.placed.footage, None
        # A result counts in the first camera's frames, which start at 0.
        moments = footage.moments[footage.moments >= min(footage.recordings[0].numbers[0], 0)]
        if len(moments) < 3:
            raise InputError("the cameras have fewer than 3 frames in common; check --offsets")
        size = (len(footage.cameras), len(moments), *footage.subjects[0].weights.shape[1:])
        xy, weights = np.empty((*size, 2)), np.empty(size)
        for c, (each, clock) in enumerate(zip(footage.subjects, footage.clocks, strict=True)):
            xy[c], weights[c] = each.at(moments, clock)
        continuity = (np.diff(moments) == footage.recordings[0].stride).astype(float)
        settings = Settings(self.iterations, self.tolerance, self.factors)
        seen = [
            Sightings(
                footage.cameras,
                xy[:, :, subject],
                weights[:, :, subject],
                continuity,
                Skeleton.of(footage.body),
            )
            for subject in range(xy.shape[2])
        ]
        paths = [solve_trajectory(each, settings, monitor) for each in seen]
        estimate = estimate_of(term.placed, moments, seen, paths, monitor)
        converged = term.placed.converged and all(path.converged for path in paths)
        return estimate, monitor.summary(Stop.CONVERGED if converged else Stop.ITERATION_LIMIT)
