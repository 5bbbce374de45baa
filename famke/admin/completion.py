"""Completion of the `famke` and `esther` commands in other shells, through click."""

from collections.abc import Callable
from typing import Any, TypeVar

import click

from store.names.home import default_home

Command = TypeVar("Command", bound=Callable[..., Any])


def variable(program: str) -> str:
    """Return the name of the variable by which a completion script asks the program what fits."""
    return f"_{program.upper()}_COMPLETE"


def script_option(program: str) -> Callable[[Command], Command]:
    def print_script(context: click.Context, _: click.Parameter, shell: str | None) -> None:
        if shell and not context.resilient_parsing:
            from click.shell_completion import shell_complete

            context.exit(shell_complete(context.command, {}, program, variable(program), f"{shell}_source"))

    return click.option(
        "--completion", type=click.Choice(["bash", "zsh", "fish"]), callback=print_script, is_eager=True,
        expose_value=False, help="Print the script that completes this command in another shell.",
    )  # fmt: skip


def host_names(_: click.Context, __: click.Parameter, typed: str) -> list[str]:
    from famke.config import hosts, inventory
    from famke.errors import FamkeError

    try:
        entries = hosts.load(default_home())
    except (FamkeError, OSError):
        entries = {}
    return [name for name in sorted(inventory.known_hosts(entries)) if name.startswith(typed)]
