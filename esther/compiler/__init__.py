"""Text to Python, in stages: `syntax`, `resolve`, `typecheck`, `core` and `codegen`. None of them does I/O."""
