"""Matrices of low rank with gaps, and their truth."""

import numpy as np


def low_rank(shape, rank, rng):
    return rng.normal(size=(shape[0], rank)) @ rng.normal(size=(rank, shape[1]))


def scattered(shape=(40, 25), rank=2, hidden=0.3, noise=0.01, seed=0):
    rng = np.random.default_rng(seed)
    truth = low_rank(shape, rank, rng)
    noisy = truth + noise * rng.normal(size=shape)
    return np.where(rng.random(shape) < hidden, np.nan, noisy), truth


def banded(size=100, rank=3, reach=10, noise=0.05, seed=0):
    rng = np.random.default_rng(seed)
    truth = low_rank((size, size), rank, rng)
    inside = np.abs(np.subtract.outer(np.arange(size), np.arange(size))) <= reach
    return np.where(inside, truth + noise * rng.normal(size=truth.shape), np.nan), truth


def rms(errors):
    return float(np.sqrt(np.nanmean(errors**2)))
