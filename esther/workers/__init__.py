"""The entry points of processes that work for another Esther."""
