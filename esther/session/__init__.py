"""Checks lines and scripts, and runs them. Nothing here needs a terminal."""
