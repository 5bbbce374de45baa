"""A process's own signals: its handlers and timers, what it inherits, and how it ends."""
