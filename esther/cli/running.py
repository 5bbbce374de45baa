"""`esther run`: a saved name as a command."""

from __future__ import annotations

from contextlib import suppress

import click
from click.shell_completion import CompletionItem

from esther.cli.sessions import open_session
from esther.cli.store_arguments import saved_names
from esther.compiler.diagnostics.problems import Problem
from esther.session.output.display import FORMATS
from esther.session.workspace import Workspace
from esther.shell import start
from esther.system.real.system import RealSystem
from famke.admin import completion
from store.errors import StoreError
from store.names.home import default_home


def _words(context: click.Context, _: click.Parameter, typed: str) -> list[CompletionItem]:
    from esther.session import invocations

    workspace, found = Workspace(default_home(), RealSystem()), dict[str, str]()
    with suppress(Problem, StoreError), workspace.reading(workspace.search_path()) as environment:
        line = invocations.line_of(workspace, environment, invocations.name_of(context.params["name"] or ""))
        found = line.completions(context.params["words"] or (), typed)
    return [CompletionItem(word, help=text) for word, text in found.items()] or [CompletionItem(typed, type="file")]


class _Run(click.Command):
    def shell_complete(self, ctx: click.Context, incomplete: str) -> list[CompletionItem]:
        """The options after the name are the function's."""
        return (
            _words(ctx, self.params[-1], incomplete) if ctx.params["name"] else super().shell_complete(ctx, incomplete)
        )


@click.command(cls=_Run, context_settings={"help_option_names": ["-h", "--help"], "allow_interspersed_args": False})
@click.option("--dry-run", is_flag=True, help="Report effects on standard error instead of making them.")
@click.option("--host", metavar="NAME", shell_complete=completion.host_names, help="Run it from that host's store.")
@click.option("--out", type=click.Choice(FORMATS), default="raw", help="How the result is printed. By default, raw.")
@click.argument("name", shell_complete=saved_names)
@click.argument("words", nargs=-1, type=click.UNPROCESSED, metavar="[ARGUMENTS]...", shell_complete=_words)
def run(dry_run: bool, host: str | None, out: str, name: str, words: tuple[str, ...]) -> int:
    """Run a saved function as a command.

    Its type says how the arguments are read, and `esther run NAME --help` lists them. The options below go before NAME.
    """
    return start.run_function(open_session(out, dry_run, host), name, words)
