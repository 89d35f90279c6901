"""One small example of each thing that `plot` draws."""

from dataclasses import replace

import numpy as np
from support.planted import planted, planted_projective

from nrsfm import Completion, Matrix, Tracks
from nrsfm.simulate.scenes import Damage, make_scene

MARKUP = '</script><b id="bold">$\\frac{$ & @@ 左手'


def walker():
    scene = make_scene("walker", 6, damage=Damage(hide=0.1))
    scene = replace(scene, point_names=(MARKUP, *scene.point_names[1:]))
    marked = scene.visible & (np.arange(scene.points) == 3)
    spread = np.full(marked.shape, 4.0)
    return planted(scene, depth_error=0.05, outliers=marked, uncertainty=spread), scene


def holes():
    result, scene = walker()
    for values in (result.shapes, result.reprojection, result.uncertainty):
        values[0] = values[:, 2] = np.nan
    result.reprojection[1, 1] = np.inf
    result.rotations[0] = result.scales[0] = result.translations[0] = np.nan
    return result, scene


def sheet():
    scene = make_scene("sheet", 4, 60, model="pinhole")
    return planted(scene), scene


def rigid(model="pinhole"):
    scene = make_scene("rigid", 6, 30, model=model, damage=Damage(hide=0.2))
    return planted(scene, rigid=True), scene


def projective():
    scene = rigid()[1]
    return planted_projective(scene), scene


def completion():
    rng = np.random.default_rng(0)
    full = rng.normal(size=(9, 2)) @ rng.normal(size=(2, 5))
    names = (MARKUP, *"bcde")
    given = Matrix(np.where(rng.random((9, 5)) < 0.3, np.nan, full), column_names=names)
    return Completion(input=given, completed=full), None


SCENES = {
    "walker": walker,
    "holes": holes,
    "sheet": sheet,
    "rigid": rigid,
    "affine": lambda: rigid("orthographic"),
    "projective": projective,
    "projective without truth": lambda: (projective()[0], None),
    "tracks": lambda: (Tracks(walker()[1].tracks), None),
    "tracks with truth": lambda: (walker()[1], None),
    "one still point": lambda: (Tracks(np.ones((1, 1, 2))), None),
    "nothing seen": lambda: (Tracks(np.full((3, 4, 2), np.nan)), None),
}
MATRICES = {"completion": completion, "matrix": lambda: (completion()[0].input, None)}
