"""The standard library: Esther source in `StdEnv`, and the Python primitives under it."""
