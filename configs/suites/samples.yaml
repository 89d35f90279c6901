description: >-
  The simulated samples in data/, so it needs no download: run it with --data data.
  The tests hold its errors against a stored run.
inputs: [walker.h5, sheet.h5, rigid.h5]
methods: [auto]
degradations: [{}, {name: damaged, noise: 0.003, occlude: 0.1}]
