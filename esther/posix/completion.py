"""Tab completion of commands, files and variables. Nothing in the line is run."""

from __future__ import annotations

import re
import stat
from contextlib import suppress

from esther.posix import builtins, programs
from esther.posix.state import Shell
from esther.system import files

_WORD = re.compile(r"""(?:\\.|'[^']*'|"[^"]*"|[^\s;&|<>()`='"\\])+|(?=['"])""")
_OPEN_QUOTE = re.compile(r"""(['"])(.*)""", re.DOTALL)
_QUOTING = re.compile(r"""\\(.)|'([^']*)'|"([^"]*)\"""")
_BEFORE_COMMAND = re.compile(r"(?:^|[;&|(`\n])(?:\s*(?:[!{]|if|then|elif|else|while|until|do|\w+=\S*)\s)*\s*\Z")


def endings(shell: Shell, line: str) -> dict[str, str]:
    """Return the names that could complete the last word, each with the text to add."""
    if variable := re.search(r"\$(\{?)(\w*)\Z", line):
        brace, typed = variable.groups()
        return {name: name[len(typed) :] + "}" * bool(brace) for name in shell.variables if name.startswith(typed)}
    start, text, quote = _last_word(line)
    folder, slash, typed = text.rpartition("/")
    if not slash and _BEFORE_COMMAND.search(line[:start]):
        names = dict.fromkeys(_commands(shell, typed), False)
    else:
        folder = _expanded(shell, folder + slash) if line.startswith(("~", "$", '"$'), start) else folder + slash
        listed = _names(shell, folder or ".", typed)
        names = {name: stat.S_ISDIR(files.mode_of(shell.system, folder + name)) for name in listed}
    return {
        name + "/" * is_directory: _escaped(name[len(typed) :], quote) + ("/" if is_directory else quote + " ")
        for name, is_directory in names.items()
    }


def _last_word(line: str) -> tuple[int, str, str]:
    """Return where it starts, its text without quotes, and the quote that is still open."""
    for word in _WORD.finditer(line):
        if (opened := _OPEN_QUOTE.match(line, word.end())) or word.end() == len(line):
            quote, rest = opened.groups() if opened else ("", "")
            return word.start(), _QUOTING.sub(r"\1\2\3", word[0]) + rest, quote
    return len(line), "", ""


def _escaped(text: str, quote: str) -> str:
    if quote == "'":
        return text.replace("'", "'\\''")
    return re.sub(r'[$`"\\]' if quote else r"[^\w.,:@%+-]", r"\\\g<0>", text)


def _expanded(shell: Shell, folder: str) -> str:
    """Expand a first `~` or `$NAME`."""
    first, slash, rest = folder.partition("/")
    name = "HOME" if first == "~" else first.strip("${}")
    return shell.variables.get(name, first) + slash + rest


def _commands(shell: Shell, typed: str) -> list[str]:
    own = (*builtins.SPECIAL, *builtins.REGULAR, *shell.functions, *shell.aliases)
    found = [name for name in own if name.startswith(typed)]
    for folder in shell.search_path.split(":"):
        found += [name for name in _names(shell, folder or ".", typed) if programs.find(shell, name, folder)]
    return found


def _names(shell: Shell, folder: str, typed: str) -> list[str]:
    with suppress(OSError, ValueError):
        listed = shell.system.files.list_directory(folder)
        return [name for name in listed if name.startswith(typed) and name.isprintable() and (typed or name[0] != ".")]
    return []
