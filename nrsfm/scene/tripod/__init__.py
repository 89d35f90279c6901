"""One camera whose tracks show little depth, as a tripod's do: depths from a prior, or flat."""

PARTS = {
    "problem": {"one-camera": "settings:OneCamera"},
    "regularizer": {"depth-prior": "settings:DepthPrior"},
    "solver": {"tripod": "solver:Tripod"},
}
