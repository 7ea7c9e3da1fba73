"""One script for each study. Run one with `python -m experiments.NAME --help`."""
