"""The command line."""

from __future__ import annotations

import os
from collections.abc import Sequence
from importlib import import_module
from typing import cast

import click
from click.core import ParameterSource

from esther.cli.sessions import open_session
from esther.runtime.command_values import RUN
from esther.session.outcome import INTERRUPTED, REJECTED, SUCCESS, attempt, complain, to_end
from esther.session.output.display import FORMATS
from esther.shell import start
from esther.system.interface import STDIN
from esther.system.real.system import RealSystem
from famke.admin import completion

_INPUTS = ("csv", "tsv", "json", "jsonl")
_MODULES = {
    "fmt": ".formatting", "install": "", "lsp": ".language_server", "run": ".running", "store": ".store",
    "test": ".examples",
}  # fmt: skip
"""Where in this package each subcommand is."""
_COMMANDS = (*_MODULES, "sh")
_STAGES = ("tokens", "syntax", "core", "optimised", "lifted", "python", "llvm")


@click.command(context_settings={"help_option_names": ["-h", "--help"], "allow_interspersed_args": False})
@click.option("-c", "lines", multiple=True, metavar="LINE", help="Run a line as at the prompt. May be repeated.")
@click.option("--keep-going", is_flag=True, help="Go on to the next line after a failure.")
@click.option("--type", "typed", metavar="LINE", help="Print an expression's type, and run nothing.")
@click.option("--check", is_flag=True, help="Check the script, and run nothing.")
@click.option("--dry-run", is_flag=True, help="Report effects on standard error instead of making them.")
@click.option("--host", metavar="NAME", shell_complete=completion.host_names, help="Run the shell on another host.")
@click.option("--in", "in_", type=click.Choice(_INPUTS), help="Read standard input in this format, as `input`.")
@click.option("--out", type=click.Choice(FORMATS), default="value", help="How results are printed.")
@click.option("--no-optimise", is_flag=True, help="Compile code as it was written. Results are the same, but slower.")
@click.option("--dump", type=click.Choice(_STAGES), help="Print each -c line as this stage leaves it, and run nothing.")
@completion.script_option("esther")
@click.version_option(package_name="esther")
@click.argument("script", required=False)
@click.argument("arguments", nargs=-1, type=click.UNPROCESSED)
def shell(
    lines: tuple[str, ...], typed: str | None, check: bool, dry_run: bool, host: str | None, in_: str | None, out: str,
    keep_going: bool, no_optimise: bool, dump: str | None, script: str | None, arguments: tuple[str, ...],
) -> int:  # fmt: skip
    """A typed, lazy, functional shell.

    With no script and no -c it reads lines from standard input. Names are saved in the store, which is
    $ESTHER_HOME, or else $XDG_DATA_HOME/esther.

    \b
    esther install SOURCE  save the definitions of a script, a folder or a git repository
    esther run NAME ...    run a saved function as a command
    esther test ...        run the examples in the comments of scripts or saved names
    esther fmt ...         write scripts in the one style
    esther lsp             serve an editor
    esther store ...       list, undo, check, collect, export and import saved names
    esther sh ...          run, dry-run or step through a POSIX sh script
    """
    if sum([bool(lines), typed is not None, script is not None]) > 1:
        raise click.UsageError("Give only one of -c, --type and a script")
    if (check and script is None) or (dump and not lines):
        raise click.UsageError("--check needs a script" if check else "--dump needs -c")
    if keep_going and (script is not None or typed is not None):
        raise click.UsageError("--keep-going is for lines from -c or standard input")
    if in_ and (host or not (lines or typed or (script and (script not in _COMMANDS or start.is_script(script))))):
        raise click.UsageError("--in is for -c, --type or a script, and not for another host")
    if script == "store" or (script in ("fmt", "lsp", "sh", "test") and not start.is_script(script)):
        fault = "cannot be given --host" if host else "takes its options after its own name"
        raise click.UsageError(f"`esther {script}` {fault}")
    if script == "run" and not (check or start.is_script(script)):
        is_chosen = click.get_current_context().get_parameter_source("out") is ParameterSource.COMMANDLINE
        given = [*["--dry-run"] * dry_run, *[f"--host={host}"] * bool(host), *[f"--out={out}"] * is_chosen]
        return _main(_subcommand("run"), "esther run", [*given, *arguments])
    if script == "install" and arguments and not check:
        return _main(
            install, "esther install", [*["--dry-run"] * dry_run, *[f"--host={host}"] * bool(host), *arguments]
        )
    session = open_session(out, dry_run, host)
    display, session.linker.is_optimising = session.display, not no_optimise
    if in_:
        from esther.formats import standard_input

        if status := attempt(session, lambda: standard_input.declare(session.workspace.context, in_)):
            return status
    if dump:
        from esther.session.dump import dump_stage

        return attempt(session, lambda: display.line("\n".join([dump_stage(session, dump, line) for line in lines])))
    if host is not None and (lines or (typed is None and script is None and os.isatty(STDIN))):
        from esther.shell.host.client import HostSession

        there = cast(HostSession, session)
        return there.run_lines(lines, keeps_going=keep_going) if lines else there.run_prompt()
    if lines:
        return start.run_lines(session, lines, keeps_going=keep_going)
    if typed is not None:
        return attempt(session, lambda: session.show_type(typed))
    if script is not None:
        return start.run_script(session, script, arguments, is_checked_only=check)
    from esther.shell.loop import run_loop

    return to_end(session, lambda: run_loop(session, keeps_going=keep_going))


@click.command(context_settings={"help_option_names": ["-h", "--help"]})
@click.option("--dry-run", is_flag=True, help="Report what would be saved and removed.")
@click.option("--force", is_flag=True, help="Replace and remove names even if they were changed here.")
@click.option("--trust", is_flag=True, help="Accept Python code in a dump, which can do anything once it is used.")
@click.option("--host", metavar="NAME", shell_complete=completion.host_names, help="Install a file on another host.")
@click.argument("source", type=click.Path(readable=False))
def install(dry_run: bool, force: bool, trust: bool, host: str | None, source: str) -> int:
    """Check a script, a folder of scripts or a git repository, and save its definitions to the store.

    A URL may end in #BRANCH, #TAG or #COMMIT. Installing again removes what the source has dropped. Nothing is saved
    if that would lose a change that was made here.
    """
    from esther.library.text.git import is_repository
    from esther.library.text.install import install as install_here

    if host is not None and (os.path.isdir(source) or is_repository(source)):
        raise click.UsageError("--host takes one file; for a folder or a repository, run `esther install` there")
    session = open_session("value", dry_run, host)
    if host is not None:
        from esther.shell.host.client import HostSession

        there = cast(HostSession, session)
        return attempt(session, lambda: there.install(source, is_forced=force))
    return attempt(session, lambda: install_here(session, source, is_forced=force, trusted=trust))


def run(arguments: Sequence[str]) -> int:
    if not arguments and os.environ.get(completion.variable("esther")):
        from esther.cli.completion import answer

        sh = click.Command("sh", help="Run a POSIX sh script.", params=[click.Argument(["script"], type=click.Path())])
        return answer(shell, [*map(_subcommand, _MODULES), sh])
    name = "run" if RUN in arguments[:1] else arguments[0] if arguments else ""
    if name in _MODULES:
        return _main(_subcommand(name), f"esther {name}", arguments[1:])
    return _main(shell, "esther", arguments)


def _subcommand(name: str) -> click.Command:
    return cast(click.Command, getattr(import_module(f"esther.cli{_MODULES[name]}"), name))


def _main(command: click.Command, name: str, arguments: Sequence[str]) -> int:
    try:
        return int(command.main(arguments, name, standalone_mode=False) or SUCCESS)
    except click.ClickException as error:
        return complain(RealSystem(), f"{error.format_message()}\n`{name} --help` lists the options", REJECTED)
    except click.Abort:
        return INTERRUPTED
