description: >-
  Garg's Table 1. Entries deleted at random from 100 samples of the oil flow data; compare
  hidden_sse.
command: complete
inputs:
  - {path: oil_flow/oilTrain100.svml, name: oil}
methods: [garg-kernel, kernel]
seeds: 50
degradations: [{hide: 0.05}, {hide: 0.1}, {hide: 0.25}, {hide: 0.5}]
