"""Core: the small untyped language in which code is stored, shipped and optimised."""
