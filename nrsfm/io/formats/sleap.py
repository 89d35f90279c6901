"""SLEAP's analysis files: `tracks` as individual × xy × node × frame, with names and edges."""

from dataclasses import replace

import numpy as np

from nrsfm.core.data import Tracks
from nrsfm.io.assembly import assemble
from nrsfm.io.individuals import choose_individuals, point_names
from nrsfm.io.request import Request
from nrsfm.io.variables import Variables


def matches(variables: Variables, request: Request) -> bool:
    has_tracks = getattr(variables.get("tracks"), "ndim", 0) == 4
    return has_tracks and "node_names" in variables and request.var in (None, "tracks")


def read(variables: Variables, request: Request) -> Tracks:
    nodes = variables["node_names"].astype(str).tolist()
    stored, scores = variables["tracks"], variables.get("point_scores")
    if stored.shape[1:3] != (2, len(nodes)):
        # SLEAP can also save without the transposition that it makes for MATLAB.
        stored, scores = stored.T, None if scores is None else scores.T
    if stored.shape[1:3] != (2, len(nodes)):
        raise ValueError("tracks does not match node_names")
    names = np.ravel(variables.get("track_names", ())).astype(str).tolist()
    if len(names) != len(stored):
        names = [f"track_{index}" for index in range(len(stored))]
    chosen, whose = choose_individuals(names, lambda i: not np.isnan(stored[i]).all(), request)
    frames = stored.shape[3]
    points = stored[chosen].transpose(3, 0, 2, 1).reshape(frames, -1, 2).astype(float, order="C")
    if scores is not None:
        scores = scores[chosen].transpose(2, 0, 1).reshape(frames, -1)
        # Instances that a person placed have no score, or one of 0.
        scores = np.where(scores > 0, scores, np.nan)
    edges = np.reshape(variables.get("edge_inds", ()), (-1, 2)).astype(float)
    return replace(
        assemble(points, f"{whose}a SLEAP analysis file", request, ["NaN"], scores),
        point_names=point_names([names[index] for index in chosen], nodes),
        edges=np.concatenate([edges + place * len(nodes) for place in range(len(chosen))]),
    )
