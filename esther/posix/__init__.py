"""A POSIX shell, as a small-step semantics over the system interface."""
