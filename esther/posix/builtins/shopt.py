"""`shopt`. As with `set`, a script may ask for the setting that a fixed option has, and is refused the other."""

from __future__ import annotations

from esther.posix import options
from esther.posix.builtins.flags import options_of
from esther.posix.errors import FAILED, ShellError, unsupported
from esther.posix.state import Shell
from esther.posix.syntax.tree import ESTHER, Dialect

_CHANGEABLE = ("dotglob", "extglob", "failglob", "globstar", "nocaseglob", "nocasematch", "nullglob")
_ON = (
    "checkwinsize", "cmdhist", "expand_aliases", "extquote", "globasciiranges", "globskipdots", "histappend",
    "inherit_errexit", "interactive_comments", "lithist", "patsub_replacement", "progcomp", "sourcepath",
)  # fmt: skip
_OFF = (
    "autocd", "cdable_vars", "cdspell", "checkhash", "direxpand", "dirspell", "execfail", "extdebug", "histreedit",
    "histverify", "huponexit", "lastpipe", "localvar_inherit", "login_shell", "mailwarn", "restricted_shell",
    "hostcomplete", "xpg_echo",
)  # fmt: skip
_FIXED = dict.fromkeys(_ON, True) | dict.fromkeys(_OFF, False)


def shopt(shell: Shell, arguments: list[str]) -> int:
    flags, names = parse(arguments, shell.dialect)
    is_on = "s" in flags
    if names and (is_on or "u" in flags):
        for name in names:
            options.change(shell, name, is_on)
        return 0
    known = options.settings(shell) if "o" in flags else _settings(shell)
    wanted = (is_on,) if is_on or "u" in flags else (True, False)
    shown = {name: known[name] for name in names or sorted(known) if known[name] in wanted}
    if "q" not in flags:
        commands = ("set +o", "set -o") if "o" in flags else ("shopt -u", "shopt -s")
        shell.write(options.listing(shell, shown, commands if "p" in flags else None))
    return FAILED if names and not all(shown.values()) else 0


def parse(arguments: list[str], dialect: Dialect) -> tuple[dict[str, str], list[str]]:
    flags, names = options_of("shopt", arguments, dialect)
    if "s" in flags and "u" in flags:
        raise ShellError("takes -s or -u, not both")
    fixed, is_on = _fixed(dialect), "s" in flags
    for name in names:
        if "o" in flags:
            is_known, can_change = name in options.BASH_OPTIONS, options.can_change(name, is_on, dialect)
        else:
            is_known, can_change = name in _CHANGEABLE or name in fixed, fixed.get(name, is_on) == is_on
        if not is_known or ((is_on or "u" in flags) and not can_change):
            raise unsupported(f"shopt {''.join(f'-{letter} ' for letter in flags)}{name}")
    return flags, names


def _fixed(dialect: Dialect) -> dict[str, bool]:
    return _FIXED | dict.fromkeys(("extglob", "failglob", "globstar"), True) if dialect is ESTHER else _FIXED


def _settings(shell: Shell) -> dict[str, bool]:
    return {name: name in shell.options for name in _CHANGEABLE} | _fixed(shell.dialect)
