"""What compiled code and primitives stand on: worlds, the built-in order, showing values, and limits."""
