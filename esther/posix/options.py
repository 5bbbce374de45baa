"""The options that `set` and the command line share."""

from __future__ import annotations

from esther.posix import job_control
from esther.posix.errors import UsageError
from esther.posix.state import EDITING_MODES, LETTERS, OPTIONS, Shell


def parse(arguments: list[str], letters: dict[str, str] = LETTERS) -> tuple[list[tuple[str, bool]], list[str] | None]:
    """Return the options turned on or off, and the operands if there are any or `--` says that there are none.

    `-o` and `+o` with no name give the empty name.
    """
    changes: list[tuple[str, bool]] = []
    rest = list(arguments)
    while rest and rest[0].startswith(("-", "+")):
        word = rest.pop(0)
        if word == "--":
            return changes, rest
        if word == "-":
            changes += [("xtrace", False), ("verbose", False)] if letters is LETTERS else []
            break
        if word.startswith("--"):
            raise UsageError(f"unknown option {word}")
        for letter in word[1:]:
            if letter == "o":
                name = rest.pop(0) if rest else ""
                if name and name not in OPTIONS:
                    raise UsageError(f"unknown option {word[0]}o {name}")
            elif not (name := letters.get(letter, "")):
                raise UsageError(f"unknown option {word[0]}{letter}")
            changes.append((name, word[0] == "-"))
    return changes, rest or None


def change(shell: Shell, name: str, is_on: bool) -> None:
    if not name:
        shell.write("".join(_setting(option, option in shell.options, as_table=is_on) for option in OPTIONS))
        return
    if is_on and name in EDITING_MODES:
        shell.options.difference_update(EDITING_MODES)
    (shell.options.add if is_on else shell.options.discard)(name)
    if name == "monitor":
        (job_control.claim_terminal if is_on else job_control.release_terminal)(shell)


def _setting(name: str, is_on: bool, *, as_table: bool) -> str:
    return f"{name:<16}{'on' if is_on else 'off'}\n" if as_table else f"set {'-' if is_on else '+'}o {name}\n"
