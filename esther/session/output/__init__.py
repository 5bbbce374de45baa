"""The displays, which write results in each format of `--out`."""
