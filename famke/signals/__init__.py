"""A process's own signals: what it inherits, when it may be interrupted, and how it ends."""
