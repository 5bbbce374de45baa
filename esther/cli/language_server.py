"""`esther lsp`."""

from __future__ import annotations

import click


@click.command(context_settings={"help_option_names": ["-h", "--help"]})
@click.option("--stdio", is_flag=True, expose_value=False, hidden=True)  # VS Code adds it.
def lsp() -> None:
    """Serve an editor on standard input and output, by the Language Server Protocol."""
    from esther.lsp.server import Server

    Server().start_io()
