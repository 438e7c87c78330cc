# The mean and the 99th percentile of the response time, against fan-out and load.
notebook: ../notebooks/sweeps/fork_join.ipynb
seed: 1
fixed: {jobs: 2e6}
grid:
  servers: [2, 4, 8]
  load: {start: 0.1, stop: 0.9, step: 0.1}
