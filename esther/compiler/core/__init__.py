"""Core: the small language in which code is stored, shipped and optimised."""
