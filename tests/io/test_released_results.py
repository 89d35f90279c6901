"""Results that the release of format version 1 wrote: one for each kind of method, in each native
container. They are simulated, and are never rewritten."""

from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest
from support.files import assert_same

import nrsfm

FOLDER = Path(__file__).parent / "version1" / "results"
RECONSTRUCTIONS = [
    "deforming",
    "deforming_pinhole",
    "lowrank",
    "projective",
    "rigid_affine",
    "rigid_pinhole",
    "surface",
]


@pytest.mark.parametrize("container", ["h5", "mat", "npz"])
@pytest.mark.parametrize("kind", [*RECONSTRUCTIONS, "completion"])
def test_it_opens_whole(kind, container):
    result = nrsfm.load(FOLDER / f"{kind}.{container}")
    assert result.config["stages"] and result.stages
    # All containers give the same result, so the tests below need only one.
    assert_same(result, nrsfm.load(FOLDER / f"{kind}.h5"))
    with np.load(FOLDER / f"{kind}.npz") as stored:
        names = [f.name for f in fields(result) if f.name in stored and stored[f.name].ndim]
        assert {"reprojection", "completed"} & set(names)
        for name in set(names) - {"input"}:
            np.testing.assert_array_equal(getattr(result, name), stored[name])


@pytest.mark.parametrize("kind", RECONSTRUCTIONS)
def test_it_runs_again(cli, kind):
    path = FOLDER / f"{kind}.h5"
    assert cli("reconstruct", path, "-c", path, "-o", "again.h5").status == 0
    before, again = nrsfm.load(path), nrsfm.load("again.h5")
    assert [stage.name for stage in again.stages] == [stage.name for stage in before.stages]
    seen = before.input.visible
    misses = np.abs(again.reprojection - before.reprojection)[seen]
    assert misses.mean() < 0.01 * before.tracks[seen].std()
    if before.shapes is not None:
        assert nrsfm.evaluate(again.camera_frame(), before.camera_frame())["relative-scaled"] < 0.1


def test_a_completion_runs_again(cli):
    path = FOLDER / "completion.h5"
    assert cli("complete", path, "-c", path, "-o", "again.h5").status == 0
    np.testing.assert_allclose(
        nrsfm.load("again.h5").completed, nrsfm.load(path).completed, atol=1e-3
    )


@pytest.mark.parametrize("kind", ["deforming", "deforming_pinhole"])
def test_it_serves_as_a_prior(cli, kind):
    path = FOLDER / f"{kind}.h5"
    assert cli("reconstruct", path, "--prior", path, "-o", "again.h5").status == 0
    before, again = nrsfm.load(path), nrsfm.load("again.h5")
    assert nrsfm.evaluate(again.camera_frame(), before.camera_frame())["relative-scaled"] < 0.05
