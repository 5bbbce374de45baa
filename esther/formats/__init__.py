"""Ordinary data files: finding their types, reading them at a type, and writing them."""
