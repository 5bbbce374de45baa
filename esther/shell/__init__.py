"""The shell: it takes a line through the compiler's stages, runs it, and shows or saves the result."""
