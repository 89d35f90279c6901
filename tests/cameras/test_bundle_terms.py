"""The parts of bundle adjustment, against finite differences and dense algebra."""

from dataclasses import replace

import numpy as np
import pytest
from support.cameras import rigid_scene

from nrsfm.core.estimate import Estimate
from nrsfm.core.summary import Monitor
from nrsfm.scene.rigid import camera_system
from nrsfm.scene.rigid.bundle import Scene
from nrsfm.scene.rigid.pinhole import RigidPinhole
from nrsfm.scene.rigid.projective import RigidProjective
from nrsfm.scene.rigid.weak_perspective import RigidWeakPerspective

SKEWED = np.array([[700.0, 20.0, 600.0], [0.0, 800.0, 350.0], [0.0, 0.0, 1.0]])
MODELS = {
    "projective": (RigidProjective(), None),
    "calibrated": (RigidPinhole(), SKEWED),
    "self-calibrating": (RigidPinhole(calibrate=True), None),
    "weak": (RigidWeakPerspective(), None),
    "orthographic": (RigidWeakPerspective(scaled=False), None),
}


@pytest.fixture(params=MODELS)
def term(request):
    problem, intrinsics = MODELS[request.param]
    data = replace(
        rigid_scene(frames=5, points=20, hide=0.15), intrinsics=intrinsics, rotations=None
    )
    return problem.build(data, Estimate(), Monitor())


def test_jacobians_match_finite_differences(term):
    scene, rng = term.starts()[0], np.random.default_rng(0)
    frames, count = term.sightings.shape
    cameras = rng.standard_normal((frames, term.camera_size))
    points, shared = rng.standard_normal((count, 3)), rng.standard_normal(len(scene.shared))
    if getattr(term.problem, "scaled", True) is False:
        cameras[:, 5] = 0

    def residuals(size):
        moved = term.moved_points(scene, size * points).points
        turned = term.moved_cameras(scene.cameras, size * cameras)
        return term.residuals(Scene(turned, moved, scene.shared + size * shared))

    _, by_points, by_cameras = term.jacobians(scene)
    steps = np.column_stack([cameras, np.tile(shared, (frames, 1))])
    predicted = np.einsum("nij,nj->ni", by_points, points[term.sightings.points])
    predicted += np.einsum("nij,nj->ni", by_cameras, steps[term.sightings.frames])
    np.testing.assert_allclose(predicted, (residuals(1e-6) - residuals(-1e-6)) / 2e-6, atol=1e-5)


@pytest.mark.parametrize("most_dense", [10_000, 0], ids=["direct", "conjugate gradients"])
def test_the_schur_step_solves_the_least_squares_problem(term, most_dense, monkeypatch):
    monkeypatch.setattr(camera_system, "MOST_DENSE_UNKNOWNS", most_dense)
    monkeypatch.setattr(camera_system, "CHUNK_POINTS", 8)
    scene, sightings, size = term.starts()[0], term.sightings, term.camera_size
    residuals, by_points, by_cameras = term.jacobians(scene)
    frames, count = sightings.shape
    own = np.einsum("nij,nf->nifj", by_cameras[..., :size], np.eye(frames)[sightings.frames])
    points = np.einsum("nij,np->nipj", by_points, np.eye(count)[sightings.points])
    parts = own, by_cameras[..., size:], points
    dense = np.hstack([part.reshape(residuals.size, part.size // residuals.size) for part in parts])
    best = np.linalg.lstsq(dense, -residuals.ravel(), rcond=1e-9)[0]

    system = camera_system.CameraSystem(sightings, by_points, by_cameras, 0 * scene.shared)
    step = np.concatenate([part.ravel() for part in system.solver(1e-11)(residuals, scene.shared)])
    left, least = (np.linalg.norm(dense @ x + residuals.ravel()) for x in (step, best))
    assert left == pytest.approx(least, rel=1e-5 if most_dense else 2e-2)


@pytest.mark.parametrize("loss", ["squared", "huber", "cauchy"])
def test_weights_are_the_slopes_of_the_loss(loss):
    term = RigidProjective(loss=loss).build(rigid_scene(), Estimate(), Monitor())
    residuals = 3 * np.random.default_rng(0).standard_normal(term.sightings.image.shape)
    larger, smaller = (term.losses(residuals * np.sqrt(1 + h), 1.0)[0] for h in (1e-6, -1e-6))
    slopes = (larger - smaller) / 2e-6 / (residuals**2).sum(axis=1)
    np.testing.assert_allclose(term.losses(residuals, 1.0)[1], slopes, rtol=1e-4)
