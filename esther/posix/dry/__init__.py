"""Dry runs: the same machine in simulated processes, with a step limit and taint tracking."""
