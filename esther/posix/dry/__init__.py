"""Dry runs: the same machine in simulated processes, with fuel, keeping track of what rests on programs not run."""
