"""What compiled code and primitives stand on: worlds, failures, the built-in order, and showing values."""
