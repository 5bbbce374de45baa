"""Lifted Core to Python's `ast`, and the linker that does so for each group when it is first needed."""
