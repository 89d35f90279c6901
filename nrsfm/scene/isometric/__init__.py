"""Surfaces that bend without stretching.

An edge joins two neighbouring points. A node is a point in one frame, and a link an edge in one
frame. Strain is a link's relative change of length, and relief a frame's depth about its mean.
"""

PARTS = {
    "problem": {"isometric": "problem:Isometric", "isometric-affine": "affine:IsometricAffine"},
    "solver": {"isometric-newton": "newton:IsometricNewton"},
}
