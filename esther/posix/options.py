"""The options that `set` and the command line share.

Outside POSIX they have bash's names and letters. One of bash's that cannot be changed here is `FIXED`: a script may ask
for the setting that it has, and is refused the other.
"""

from __future__ import annotations

from collections.abc import Mapping

from esther.posix import job_control
from esther.posix.errors import UsageError, unsupported
from esther.posix.state import ALLOWS_UNSET, EDITING_MODES, LETTERS, OPTIONS, Shell
from esther.posix.syntax.tree import ESTHER, POSIX, Dialect

FIXED = {"braceexpand": True, "history": True, "interactive-comments": True} | dict.fromkeys(
    ("ignoreeof", "keyword", "noexec", "nolog", "notify", "onecmd", "physical", "posix", "privileged"), False
)
_BASH_LETTERS = {letter: name for letter, name in LETTERS.items() if letter not in "IisVE"} | {
    "B": "braceexpand", "E": "errtrace", "H": "histexpand", "P": "physical", "T": "functrace", "k": "keyword",
    "p": "privileged", "t": "onecmd",
}  # fmt: skip
BASH_OPTIONS = sorted({*_BASH_LETTERS.values(), *FIXED, *EDITING_MODES, "pipefail"})
"""`errtrace` and `functrace` are about traps that cannot be set here, so both their settings hold."""
OF_MEANING = frozenset({
    "allexport", "errexit", "noclobber", "noglob", "nounset", "pipefail", ALLOWS_UNSET,
    "dotglob", "failglob", "globstar", "nocaseglob", "nocasematch", "nullglob",
})  # fmt: skip
"""Those that change what a command of Esther's dialect does, or the text that it sources."""

_OPPOSITES = {"histexpand": "nohistexpand"}  # What is on at first is kept as its opposite.


def parse(
    arguments: list[str], letters: dict[str, str] = LETTERS, dialect: Dialect = POSIX
) -> tuple[list[tuple[str, bool]], list[str] | None]:
    """Return the options turned on or off, and the operands if there are any or `--` says that there are none.

    `-o` and `+o` with no name give the empty name.
    """
    changes: list[tuple[str, bool]] = []
    rest, is_posix = list(arguments), dialect is POSIX
    while rest and rest[0].startswith(("-", "+")):
        word = rest.pop(0)
        if word == "--":
            return changes, rest
        if word == "-":
            changes += [("xtrace", False), ("verbose", False)] if letters is LETTERS else []
            break
        for letter in [word[1:]] if word.startswith("--") else word[1:]:
            written = word[0] + letter
            if letter != "o":
                name = (letters if is_posix else _BASH_LETTERS).get(letter)
            elif name := rest.pop(0) if rest else "":
                written, name = f"{written} {name}", name if name in (OPTIONS if is_posix else BASH_OPTIONS) else None
            if name is None and is_posix:
                raise UsageError(f"unknown option {written}")
            if name is None or not can_change(name, word[0] == "-", dialect):
                raise unsupported(f"set {written}")
            changes.append((name, word[0] == "-"))
    return changes, rest or None


def can_change(name: str, is_on: bool, dialect: Dialect) -> bool:
    """The typed shell has job control just when it has a terminal. Its own commands have `pipefail`, and no echo."""
    fixed = FIXED | {"pipefail": True, "verbose": False} if dialect is ESTHER else FIXED
    return dialect is POSIX or (name != "monitor" and fixed.get(name, is_on) == is_on)


def change(shell: Shell, name: str, is_on: bool) -> None:
    if not name:
        shell.write(listing(shell, settings(shell), None if is_on else ("set +o", "set -o")))
        return
    if name in _OPPOSITES:
        name, is_on = _OPPOSITES[name], not is_on
    if is_on and name in EDITING_MODES:
        shell.options.difference_update(EDITING_MODES)
        if shell.dialect is not POSIX:  # The prompt's editor goes by this.
            shell.assign("ESTHER_KEYS", name)
            shell.export("ESTHER_KEYS")
    (shell.options.add if is_on else shell.options.discard)(name)
    if name == "nounset" and shell.dialect is ESTHER:  # Sourced text cannot lift a safe rule.
        (shell.options.discard if is_on else shell.options.add)(ALLOWS_UNSET)
    if name == "monitor":
        (job_control.claim_terminal if is_on else job_control.release_terminal)(shell)


def settings(shell: Shell) -> dict[str, bool]:
    if shell.dialect is POSIX:
        return {name: name in shell.options for name in OPTIONS}
    found = {name: FIXED.get(name, name in shell.options) for name in BASH_OPTIONS}
    found["monitor"] = shell.jobs.terminal is not None
    found["nounset"] |= shell.requires_set
    found["pipefail"] |= shell.dialect is ESTHER
    return found | {name: opposite not in shell.options for name, opposite in _OPPOSITES.items()}


def listing(shell: Shell, shown: Mapping[str, bool], commands: tuple[str, str] | None) -> str:
    """Write a table, or else the commands that turn each option off or on."""
    if commands:
        return "".join(f"{commands[is_on]} {name}\n" for name, is_on in shown.items())
    gap = " " if shell.dialect is POSIX else "\t"
    return "".join(f"{name:<15}{gap}{'on' if is_on else 'off'}\n" for name, is_on in shown.items())
