"""`esther fmt`."""

from __future__ import annotations

import os
from functools import partial
from itertools import chain

import click

from esther.compiler.diagnostics.source import Source
from esther.compiler.syntax.formatter import formatted
from esther.session.outcome import FAILED, INTERRUPTED, attempt
from esther.session.scripts import read_script, scripts_below
from esther.session.session import Session
from esther.session.state import CommandFailed
from esther.shell import start
from esther.system import files
from esther.system.interface import STDOUT
from store.model.notation import quote


@click.command(context_settings={"help_option_names": ["-h", "--help"]})
@click.option("--check", is_flag=True, help="Change nothing. Name the files that would change, and fail if any would.")
@click.argument("targets", nargs=-1, type=click.Path(readable=False, allow_dash=True), metavar="[FILE | FOLDER | -]...")
def fmt(check: bool, targets: tuple[str, ...]) -> int:
    """Write scripts in the one style, by default all those below this folder. `-` is standard input and output.

    A script with a syntax error is left as it is, and the status is 2.
    """
    session, paths = start.open_session("raw"), list[str]()
    found = (scripts_below(each) if each != "-" and os.path.isdir(each) else [each] for each in targets or ".")
    worst = attempt(session, lambda: paths.extend(chain(*found)))
    for path in paths:
        if (status := attempt(session, partial(_format, session, path, is_checked_only=check))) == INTERRUPTED:
            return status
        worst = max(worst, status)
    return worst


def _format(session: Session, path: str, *, is_checked_only: bool) -> None:
    system = session.workspace.system
    old = read_script(system, "/dev/stdin" if path == "-" else path)
    new = formatted(Source(old.text, path), session.workspace.libraries.tables)
    if is_checked_only and new != old.text:
        session.display.line(path)
        raise CommandFailed(FAILED, "")
    if path == "-" and not is_checked_only:
        files.write_text(system, STDOUT, new)
    elif new != old.text:
        try:
            files.write_file(system, path, [files.encode(new)])
        except OSError as error:
            raise CommandFailed(FAILED, f"Cannot write {quote(path)}: {error.strerror}") from None
