"""`nrsfm complete` from file to file."""

import csv

import h5py
import numpy as np
import pytest
import scipy.io
from support.matrices import rms, scattered


def test_a_csv_keeps_its_labels(cli, repository):
    source = repository / "data" / "matrix.csv"
    summary = cli("complete", source, "--json").json
    assert summary["rank"] == 3 and summary["expected_rms"] > 0
    before, after = (
        list(csv.reader(path.read_text(encoding="utf-8-sig").splitlines()))
        for path in (source, type(source)(summary["output"]))
    )
    assert after[0] == before[0]
    assert [row[0] for row in after] == [row[0] for row in before]
    assert all(np.isfinite(float(cell)) for row in after[1:] for cell in row[1:])


def test_observed_entries_are_kept_on_request_and_else_said_to_be_smoothed(cli):
    matrix = scattered()[0]
    observed = ~np.isnan(matrix)
    np.savetxt("in.csv", matrix, delimiter=",")
    assert "smoothed" in cli("complete", "in.csv", "--rank", 2, "-o", "a.npy").out
    assert "kept" in cli("complete", "in.csv", "--rank", 2, "--keep-observed", "-o", "b.csv").out
    smoothed, kept = np.load("a.npy"), np.loadtxt("b.csv", delimiter=",", encoding="utf-8-sig")
    np.testing.assert_array_equal(kept, np.where(observed, matrix, smoothed))
    assert rms((smoothed - matrix)[observed]) > 1e-3


def test_a_masked_mat_file_gives_a_native_result_that_runs_again(cli):
    matrix, truth = scattered()
    observed = ~np.isnan(matrix)
    scipy.io.savemat("in.mat", {"M": np.nan_to_num(matrix, nan=9), "W": observed.astype("uint8")})
    assert cli("complete", "in.mat", "--rank", 2, "-o", "a.h5").status == 0
    assert cli("complete", "in.mat", "-c", "a.h5", "-o", "b.npy").status == 0
    with h5py.File("a.h5") as file:
        assert file.attrs["format"] == "nrsfm-completion"
        np.testing.assert_array_equal(file["observed"], observed)
        np.testing.assert_array_equal(file["completed"], np.load("b.npy"))
    assert rms(np.load("b.npy") - truth) < 0.01


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--rank", 99], ["in.npy", "rank 99"]),
        (["-c", "varpr"], ["varpro"]),
        (["-o", "in.npy"], ["in.npy"]),
    ],
)
def test_refusals(cli, arguments, words):
    np.save("in.npy", scattered()[0])
    cli("complete", "in.npy", *arguments).refused(*words)
