"""The parts of flows that are written in Python."""
