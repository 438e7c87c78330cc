"""Published numbers, notebook runs, sweeps, plots, file reading and the command line."""
