"""Checks code and values against their annotations. It infers nothing."""
