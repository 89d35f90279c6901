"""Several fixed cameras: their clocks, poses and lenses, and the subjects' paths. See `method`."""

PARTS = {
    "problem": {"fixed-cameras": "method:FixedCameras"},
    "solver": {"smoother": "method:Smoother"},
}
