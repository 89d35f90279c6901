"""Surfaces that bend without stretching."""

PARTS = {
    "problem": {"isometric": "problem:Isometric"},
    "solver": {"isometric-newton": "newton:IsometricNewton"},
}
