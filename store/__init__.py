"""Dynamics and their persistence: types, values, their encoding, and the directory of names."""
