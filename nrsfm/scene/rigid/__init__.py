"""Rigid scenes, by bundle adjustment."""

PARTS = {
    "problem": {
        "rigid-pinhole": "pinhole:RigidPinhole",
        "rigid-projective": "projective:RigidProjective",
        "rigid-weak-perspective": "weak_perspective:RigidWeakPerspective",
    },
    "solver": {"bundle-adjustment": "adjustment:BundleAdjustment"},
}
