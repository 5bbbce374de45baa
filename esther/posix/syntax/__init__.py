"""The grammar of sh: text to trees, and back. It does no I/O, so the compiler may use it."""
