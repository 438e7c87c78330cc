# Linear forking: the join time and the paper's bound, against the number of tasks and their tail.
notebook: ../notebooks/sweeps/linear_fork.ipynb
seed: 1
fixed: {load: 10, jobs: 2e4}
grid:
  shape: [4.5, 8]
  tasks: [4, 16, 64, 256]
