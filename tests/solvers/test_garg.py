"""Small versions of the tables of Garg, Eriksson and Reid."""

import numpy as np
import pytest

import nrsfm
from nrsfm.simulate.scenes import Damage, make_scene

SEQUENCES = ("drink", "pickup", "yoga", "stretch")


def e3d(folder, name, preset, every=10, hide=0.0, **options):
    data = nrsfm.load(folder / "mocap" / f"{name}.mat").select_frames(slice(None, None, every))
    data.tracks[np.random.default_rng(0).random(data.visible.shape) < hide] = np.nan
    result = nrsfm.reconstruct(data, preset, **options)
    assert result.converged
    return nrsfm.evaluate(result, data, ["e3d"])["e3d"]


@pytest.mark.parametrize(("preset", "most"), [("tnh", 0.039), ("kernel", 0.0227)])
def test_table_2(public_data, preset, most):
    errors = [e3d(public_data, name, preset, known_cameras=True) for name in SEQUENCES]
    assert np.mean(errors) <= most


def test_table_2_with_half_of_the_points_hidden(public_data):
    errors = [e3d(public_data, name, "kernel", hide=0.5, known_cameras=True) for name in SEQUENCES]
    assert np.mean(errors) <= 0.062


@pytest.mark.parametrize(("name", "published"), [("pickup", 0.1059), ("stretch", 0.1031)])
def test_table_4(public_data, name, published):
    assert e3d(public_data, name, "kernel") <= 1.1 * published


@pytest.mark.parametrize("solver", ["admm", "primal-dual"])
def test_table_5(public_data, solver):
    settings = {"stages.0.solver.type": solver}
    assert e3d(public_data, "yoga", "tnh", 1, known_cameras=True, settings=settings) <= 1.1 * 0.0333


def test_penalty_method_improves_on_the_nuclear_norm(public_data):
    settings = {"stages.1.solver": "penalty", "stages.1.regularizer.whitening": 0}
    assert e3d(public_data, "yoga", "kernel", known_cameras=True, settings=settings) <= 1.1 * 0.0276


def test_nystrom_form_beats_the_nuclear_norm(public_data):
    settings = {"stages.1.regularizer.landmarks": 50}
    assert e3d(public_data, "yoga", "kernel", 2, known_cameras=True, settings=settings) <= 0.028


@pytest.mark.parametrize(("share", "most"), [(0.05, 2.3), (0.1, 6), (0.25, 22), (0.5, 75)])
def test_table_1(public_data, share, most):
    from sklearn.datasets import load_svmlight_file

    samples = load_svmlight_file(public_data / "oil_flow" / "oilTrain100.svml")[0].toarray()
    errors = []
    for hidden in np.random.default_rng(0).random((8, *samples.shape)) < share:
        completed = nrsfm.complete(np.where(hidden, np.nan, samples), "kernel").completed
        errors.append(np.sum((completed - samples)[hidden] ** 2))
    assert np.mean(errors) <= most


@pytest.mark.parametrize("solver", ["admm", "primal-dual"])
def test_table_4_with_the_nuclear_norm(public_data, solver):
    settings = {"stages.0.solver.type": solver, "problem.refine_cameras": True}
    assert e3d(public_data, "pickup", "tnh", settings=settings) == pytest.approx(0.1282, rel=0.03)


def test_table_3_closed_form_classifies_heavy_noise(public_data):
    from scipy.io import loadmat

    data = loadmat(public_data / "oil_flow" / "3Class.mat")
    noisy = data["DataTrn"] + 0.4 * np.random.default_rng(0).standard_normal((1000, 12))
    components = nrsfm.robust_kpca(noisy, 20.0, width=(2 * 0.075) ** -0.5)
    differences = components.transform(data["DataTst"])[:, None] - components.coordinates
    nearest = (differences**2).sum(axis=2).argmin(axis=1)
    assert np.mean((data["DataTrnLbls"][nearest] != data["DataTstLbls"]).any(axis=1)) < 0.25


def test_moving_cameras_do_not_let_the_kernels_start_drift_in_depth():
    scene = make_scene("jumper", 100, damage=Damage(noise=0.003))
    tnh, kernel = (nrsfm.evaluate(nrsfm.reconstruct(scene, c), scene) for c in ("tnh", "kernel"))
    assert kernel["relative"] < tnh["relative"]
