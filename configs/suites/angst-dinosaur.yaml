description: >-
  Angst's generalized and plain trace norms on frames 14 to 30 of the trimmed dinosaur. The
  benchmark `angst` also drops the short tracks, as he does.
inputs:
  - {path: rigid/dino_trimmed.mat, name: dinosaur, options: {frames: "14:31"}}
methods:
  - angst
  - {name: polytope, config: angst, set: {stages.0.solver.constraint: polytope}}
  - name: trace
    config: angst
    set: {stages.0.regularizer.rows: none, stages.0.regularizer.columns: none}
    grid: {stages.0.regularizer.weight: [50, 100, 200]}
  - generalized-trace
