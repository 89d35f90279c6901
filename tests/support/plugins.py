"""A plug-in's file, and a fixture that forgets what a test has registered."""

import sys
from collections import defaultdict

import pytest

MINE = '''
import numpy as np
import nrsfm

@nrsfm.register("mine")
def mine(tracks: nrsfm.Tracks, *, slope: float = 0.0):
    """A tilted plane."""
    print("working")
    return np.dstack([tracks.tracks, slope * tracks.tracks[..., 0]])
'''


@pytest.fixture(autouse=True)
def registry(monkeypatch):
    monkeypatch.setattr("nrsfm.core.registry._plugged", defaultdict(dict))
    monkeypatch.setattr("nrsfm.api.plugins._origins", {})
    monkeypatch.setattr(sys, "path", list(sys.path))
