"""Esther: a typed, lazy, functional shell."""
