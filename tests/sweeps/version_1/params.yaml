# This folder was written in format version 1, which every release must read. Never regenerate it.
notebook: notebook.ipynb
seed: 1
fixed: {rate: 2}
grid:
  load: {start: 0.5, stop: 1, step: 0.25}
  policy: [serial, parallel]
