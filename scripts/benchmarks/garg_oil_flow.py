"""Garg, Eriksson and Reid: oil flow (Tables 1 and 3).

Table 1 deletes entries of 100 samples at random, and gives the sum of squared errors over them as
the mean of 50 masks. The imputers of scikit-learn get the same masks.

Table 3 adds noise to the 1,000 training samples, and estimates their clean RBF kernel matrix, of
inverse width 0.075. Kernel PCA takes its best rank and the closed form its best weight, as in the
paper. The paper does not say how it normalizes that error, so only its trend is compared: ours is
the Frobenius norm over that of the clean matrix. The 1-NN error is on the 1,000 test samples.
"""

import warnings

import numpy as np

import nrsfm
from benchmarks.harness import Bench, Row
from nrsfm.lowrank.regularizers.kernels import Rbf, robust_components

PAGE = "papers"
MASKS = 50
# The share deleted, the published error, and the most that we allow.
TABLE_1 = ((0.05, 2.3, 2.3), (0.1, 6, 6), (0.25, 22, 22), (0.5, 70, 75))
# The published nearest-neighbour errors, by noise.
TABLE_3 = {
    0.2: {"kernel PCA": 0.096, "closed form": 0.096},
    0.3: {"kernel PCA": 0.199, "closed form": 0.157},
    0.4: {"kernel PCA": 0.401, "closed form": 0.222},
}
WIDTH = (2 * 0.075) ** -0.5


def measure_table_1(bench: Bench):
    from sklearn.datasets import load_svmlight_file
    from sklearn.experimental import enable_iterative_imputer  # noqa: F401
    from sklearn.impute import IterativeImputer, KNNImputer

    samples = load_svmlight_file(bench.data("oil_flow/oilTrain100.svml"))[0].toarray()
    methods = {
        "kernel": lambda gapped: nrsfm.complete(gapped, "kernel").completed,
        "KNNImputer": KNNImputer().fit_transform,
        "IterativeImputer": IterativeImputer().fit_transform,
    }
    for share, published, most in TABLE_1:
        masks = np.random.default_rng(0).random((MASKS, *samples.shape)) < share
        errors = {name: _deleted_error(fill, samples, masks) for name, fill in methods.items()}
        case, ours = f"Table 1, {share:.0%} deleted", errors.pop("kernel")
        yield Row(f"{case}, kernel", "sum of squares", ours, published=published, at_most=most)
        for name, error in errors.items():
            yield Row(f"{case}, {name}", "sum of squares", error)
        yield Row(f"{case}: kernel beats both", "sum of squares", ours < min(errors.values()))


def measure_table_3(bench: Bench):
    from scipy.io import loadmat

    data = loadmat(bench.data("oil_flow/3Class.mat"))
    clean, tests = data["DataTrn"].astype(float), data["DataTst"].astype(float)
    labels, answers = data["DataTrnLbls"].argmax(axis=1), data["DataTstLbls"].argmax(axis=1)
    truth = _gram(clean, clean)
    for noise, published in TABLE_3.items():
        noisy = clean + noise * np.random.default_rng(0).standard_normal(clean.shape)
        eigenvalues, vectors = (part[..., ::-1] for part in np.linalg.eigh(_gram(noisy, noisy)))
        # Both methods keep the noisy eigenvectors, so each candidate is a list of eigenvalues.
        targets = np.einsum("nr,nr->r", vectors, truth @ vectors)[:60]
        ranks = [eigenvalues[:rank] for rank in range(1, 61)]
        shrunk = [
            robust_components(np.diag(eigenvalues[:60]), weight)[0] ** 2
            for weight in np.geomspace(1e-2, 1e3, 100)
        ]
        errors = {}
        for name, candidates in (("kernel PCA", ranks), ("closed form", shrunk)):
            kept = min(candidates, key=lambda kept: kept @ (kept - 2 * targets[: len(kept)]))
            axes = vectors[:, : len(kept)]
            known = axes * np.sqrt(kept)
            errors[name] = np.linalg.norm(known @ known.T - truth) / np.linalg.norm(truth)
            placed = _gram(tests, noisy) @ known / eigenvalues[: len(kept)]
            wrong = labels[_gram(placed, known).argmax(axis=1)] != answers
            case = f"Table 3, noise {noise}, {name}"
            yield Row(case, "kernel error", errors[name], note=f"rank {len(kept)}")
            yield Row(case, "1-NN error", wrong.mean(), published=published[name])
        better = errors["closed form"] <= errors["kernel PCA"]
        yield Row(f"Table 3, noise {noise}: the closed form is nearer", "kernel error", better)


def _deleted_error(fill, samples, masks):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        filled = np.stack([fill(np.where(mask, np.nan, samples)) for mask in masks])
    return float(np.sum((filled - samples)[masks] ** 2)) / len(masks)


def _gram(left, right):
    return Rbf(WIDTH).gram(left, right)
