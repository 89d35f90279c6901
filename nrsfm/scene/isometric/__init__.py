"""Surfaces that bend without stretching."""

PARTS = {
    "problem": {"isometric": "problem:Isometric", "isometric-affine": "affine:IsometricAffine"},
    "solver": {"isometric-newton": "newton:IsometricNewton"},
}
