"""`esther lsp`."""

from __future__ import annotations

import click

from esther.session.outcome import FAILED, SUCCESS, complain
from esther.system.real.system import RealSystem
from famke.config.installation import shipped_runner


@click.command(context_settings={"help_option_names": ["-h", "--help"]})
@click.option("--stdio", is_flag=True, expose_value=False, hidden=True)  # VS Code adds it.
def lsp() -> int:
    """Serve an editor on standard input and output, by the Language Server Protocol."""
    if shipped_runner():
        return complain(RealSystem(), "The language server is not sent to a host; install Esther there", FAILED)
    from esther.lsp.server import Server

    Server().start_io()
    return SUCCESS
