"""The session that `--out`, `--dry-run` and `--host` ask for."""

from __future__ import annotations

import os

import click

from esther.session.session import Session
from esther.shell import start
from esther.system.interface import STDOUT
from esther.system.real.system import RealSystem


def open_session(out: str, dry_run: bool, host: str | None = None) -> Session:
    if out == "dyn" and os.isatty(STDOUT):
        raise click.UsageError("--out dyn is for a pipe or a file, not a terminal")
    if not dry_run:
        return start.open_session(out, host=host)
    from esther.system.dryrun.system import simulating

    return start.open_session(out, click.get_current_context().with_resource(simulating(RealSystem())), host)
