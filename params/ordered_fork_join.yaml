# Ordered service: correlation, response time and synchronisation delay against load.
notebook: ../notebooks/sweeps/ordered_fork_join.ipynb
seed: 1
fixed: {stations: 3, jobs: 2e5}
grid:
  ratio: [0.6, 0.95]
  load: {start: 0.2, stop: 0.8, step: 0.2}
