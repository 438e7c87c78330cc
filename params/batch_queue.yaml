# The batch queue: the time to a job's last task, and to a majority, against load.
notebook: ../notebooks/sweeps/batch_queue.ipynb
seed: 1
fixed: {servers: 8, size: 8, jobs: 2e5}
grid:
  sizes: [constant, geometric]
  rank: [last, majority]
  load: {start: 0.2, stop: 0.8, step: 0.2}
