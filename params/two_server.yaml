notebook: ../notebooks/sweeps/two_server.ipynb
seed: 1
fixed: {jobs: 5e5}
grid:
  policy: [distributed, centralized]
  regular_share: [0.25, 0.75]
  load: {start: 0.1, stop: 0.9, step: 0.2}
