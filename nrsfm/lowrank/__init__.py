"""Linear problems, penalties on singular values, and their solvers: the five papers' methods."""

PARTS = {
    "problem": {
        "affine": "problems.affine:Affine",
        "completion": "problems.completion:CompletionProblem",
        "operator": "problems.operator:Operator",
        "orthographic": "problems.orthographic:Orthographic",
        "pose": "problems.pose:Pose",
        "pose-reshaped": "problems.pose_reshaped:PoseReshaped",
        "projective-depths": "problems.projective_depths:ProjectiveDepths",
        "weak-perspective": "problems.weak_perspective:WeakPerspective",
    },
    "regularizer": {
        "envelope": "regularizers.envelope:Envelope",
        "generalized-trace": "regularizers.generalized_trace:GeneralizedTrace",
        "kernel": "regularizers.kernel:Kernel",
        "nuclear": "regularizers.nuclear:Nuclear",
        "r-mu": "regularizers.r_mu:RMu",
        "rank": "regularizers.rank:Rank",
        "truncated-nuclear": "regularizers.truncated_nuclear:TruncatedNuclear",
        "weighted-nuclear": "regularizers.weighted_nuclear:WeightedNuclear",
    },
    "solver": {
        "admm": "solvers.admm:Admm",
        "apg": "solvers.apg:Apg",
        "bilinear-lm": "solvers.bilinear_lm:BilinearLM",
        "blocks": "solvers.blocks:BlockADMM",
        "explicit-depths": "solvers.explicit_depths:ExplicitDepths",
        "gaussian": "solvers.gaussian:Gaussian",
        "irnn": "solvers.irnn:Irnn",
        "lbfgs": "solvers.lbfgs:Lbfgs",
        "penalty": "solvers.penalty:Penalty",
        "primal-dual": "solvers.primal_dual:PrimalDual",
        "reweighted-varpro": "solvers.reweighted_varpro:ReweightedVarPro",
        "truncate": "solvers.truncate:Truncate",
        "varpro": "solvers.varpro:VarPro",
    },
}
