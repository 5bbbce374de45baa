"""Parses sh's command line, and runs a shell as that asks."""

from __future__ import annotations

import re
from functools import partial

from msgspec import Struct

from esther.posix import expansion, job_control, options, prompt, sources, stack, startup, traps
from esther.posix.errors import ShellError, UsageError, reason
from esther.posix.state import LETTERS, Shell
from esther.system.interface import STDERR, STDIN


class Invocation(Struct):
    """At most one of `text` and `script` is given. With neither, commands come from standard input."""

    text: str | None = None
    script: str | None = None
    name: str = "sh"
    arguments: list[str] = []
    changes: list[tuple[str, bool]] = []
    is_login: bool = False
    is_dry_run: bool = False
    fuel: int | None = None
    wants_help: bool = False
    trace: str | None = None
    html: str | None = None


def parse(arguments: list[str]) -> Invocation:
    invocation, rest = Invocation(), list(arguments)
    short: list[str] = []
    while rest and rest[0].startswith(("-", "+")) and rest[0] not in ("-", "--"):
        word = rest.pop(0)
        option, has_value, value = word.partition("=")
        if word == "--dry-run":
            invocation.is_dry_run = True
        elif option == "--fuel":
            if not re.fullmatch(r"[1-9][0-9]{0,17}", steps := value if has_value else rest.pop(0) if rest else ""):
                raise UsageError("--fuel needs a number of steps, 1 or more")
            invocation.fuel = int(steps)
        elif word == "--help":
            invocation.wants_help = True
        elif option in ("--trace", "--html"):
            if not (path := value if has_value else rest.pop(0) if rest else ""):
                raise UsageError(f"{option} needs the name of a file")
            setattr(invocation, option[2:], path)
        else:
            names = word.count("o")
            short, rest = [*short, word, *rest[:names]], rest[names:]
    if invocation.fuel and not invocation.is_dry_run:
        raise UsageError("--fuel is only for --dry-run")
    changes, given = options.parse(short + rest, LETTERS | {"c": "command", "l": "login"})
    invocation.changes = [change for change in changes if change[0] not in ("command", "login")]
    invocation.is_login, operands = ("login", True) in changes, given or []
    if ("command", True) in changes:
        if not operands:
            raise UsageError("-c needs the commands to run")
        invocation.text = operands.pop(0)
        invocation.name = operands.pop(0) if operands else invocation.name
    elif operands and ("stdin", True) not in changes:
        invocation.script = operands.pop(0)
    invocation.arguments = operands
    return invocation


def run_invocation(shell: Shell, invocation: Invocation) -> int:
    """Run a new shell, which owns its process, and return its exit status."""
    shell.arguments = invocation.arguments
    shell.may_exec = shell.tracer is None  # So that the last program has its step.
    startup.take_signals(shell)
    try:
        _prepare(shell, invocation)
        return shell.run_to_exit()
    except ShellError as error:
        shell.warn(error.message)
        return error.status
    finally:
        job_control.release_terminal(shell)


def _prepare(shell: Shell, invocation: Invocation) -> None:
    system, settings = shell.system, dict(invocation.changes)
    if invocation.text is None and invocation.script is None:
        settings["stdin"] = True
        settings.setdefault("interactive", system.terminal.is_terminal(STDIN) and system.terminal.is_terminal(STDERR))
    if settings.get("interactive"):
        shell.options.add("interactive")
        settings.setdefault("monitor", system.terminal.is_terminal(STDIN))
        if system.terminal.is_terminal(STDIN):
            shell.options.add("emacs")
        for number in traps.CAUGHT_WHEN_INTERACTIVE:
            traps.set_trap(shell, number, None)
    for name, is_on in settings.items():
        options.change(shell, name, is_on)
    if invocation.text is not None:
        stack.read(shell, invocation.text, "string")
    elif invocation.script is not None:
        sources.read_script(shell, invocation.script)
    elif "interactive" in shell.options:
        sources.read_lines(shell, partial(prompt.ask, shell))
    else:
        sources.read_lines(shell, lambda _: sources.next_line(shell, STDIN))
    profiles = ["/etc/profile", f"{shell.get('HOME') or ''}/.profile"] if invocation.is_login else []
    if "interactive" in shell.options:
        profiles.append(expansion.prompt(shell, "ENV"))
    for path in reversed(profiles):  # The last to be pushed is the first to run.
        try:
            stack.read(shell, sources.read_source(system, path), "dot")
            shell.source = path
        except FileNotFoundError:
            pass
        except OSError as error:
            shell.warn(f"cannot open {path}: {reason(error)}")
