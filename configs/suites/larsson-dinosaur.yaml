description: Larsson's dinosaur at rank 4, by blocks, by the nuclear norm, and at the optimum.
command: complete
inputs: [low_rank/dino_trimmed.mat]
methods:
  - {name: larsson, config: larsson, options: {rank: 4}}
  - {name: blocks, config: blocks, options: {rank: 4}}
  - {name: varpro, config: varpro, options: {rank: 4}}
  - name: nuclear
    config:
      problem: completion
      stages:
        - {regularizer: {type: nuclear, weight: 0.3}, solver: {type: admm}}
        - {solver: {type: truncate, rank: 4}}
seeds: 3
