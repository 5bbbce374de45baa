"""What the commands of `esther store` share: their group, their handling of errors, and their output."""

from __future__ import annotations

import functools
import os
from collections.abc import Callable

import click

from esther.compiler.diagnostics.problems import Problem
from esther.compiler.diagnostics.render import visible
from esther.migration import migration
from esther.session.outcome import FAILED, PIPE_CLOSED, REJECTED, SUCCESS, complain
from esther.system import files, limits
from esther.system.interface import STDERR, STDOUT
from esther.system.real.system import RealSystem
from store.errors import StoreError
from store.names.directory import Store
from store.names.home import default_home

SYSTEM = RealSystem()


@click.group(invoke_without_command=True, context_settings={"help_option_names": ["-h", "--help"]})
@click.pass_context
def store(context: click.Context) -> None:
    """Look after the store, which is $ESTHER_HOME, or else $XDG_DATA_HOME/esther.

    A NAME is written as `ls` lists it: dec, +++, 'type Tree', 'instance + Vec'.
    """
    if context.invoked_subcommand is None:
        raise click.UsageError(f"Give a command: {', '.join(sorted(store.commands))}")


def command(name: str) -> Callable[[Callable[..., int | None]], click.Command]:
    """Make a command of a function that takes the store, and turn whatever stops it into a message and a status."""

    def register(task: Callable[..., int | None]) -> click.Command:
        @functools.wraps(task)
        def run(**options: object) -> int:
            try:
                with limits.room():
                    return task(Store(default_home(), migration), **options) or SUCCESS
            except Problem as problem:
                files.write_text(SYSTEM, STDERR, f"{problem}\n")
                return REJECTED
            except StoreError as error:
                return complain(SYSTEM, str(error), FAILED)
            except MemoryError as error:
                return complain(SYSTEM, str(error) or "Out of memory", FAILED)
            except BrokenPipeError:
                return PIPE_CLOSED
            except OSError as error:
                return complain(SYSTEM, f"Cannot use {error.filename or 'the output'}: {error.strerror}", FAILED)

        return store.command(name)(run)

    return register


in_folder = click.option(
    "--in", "within", metavar="FOLDER",
    help="A folder of the store, such as programs/StdEnv. By default, the one that a shell here would save to.",
)  # fmt: skip


def say(*lines: str) -> None:
    files.write_text(SYSTEM, STDOUT, "".join([visible(line) + "\n" for line in lines]))


def warn(error: StoreError) -> None:
    files.write_text(SYSTEM, STDERR, f"warning: {visible(str(error).splitlines()[0])}\n")


def say_source(text: str) -> None:
    """Source is written exactly, except that a terminal gets no control characters but tabs."""
    shown = "\n".join(["\t".join(map(visible, line.split("\t"))) for line in text.split("\n")])
    files.write_text(SYSTEM, STDOUT, (shown if os.isatty(STDOUT) else text) + "\n")


def tell(*texts: str) -> None:
    lines = [line for text in texts for line in text.split("\n")]
    files.write_text(SYSTEM, STDERR, "".join([visible(line) + "\n" for line in lines]))
