"""`esther test`: the examples in doc comments are found, run apart from the user's files and store, and compared."""
