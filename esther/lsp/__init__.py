"""`esther lsp`, the language server. It checks scripts as `--check` does, and runs nothing in them."""
