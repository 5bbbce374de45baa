"""Word expansion, for each context in which a word may occur. Any of these may raise `ShellError`.

`stages` defines it, one step at a time. With no tracer, `fast_path` expands the common words directly. It has no
side effects on a word that it cannot handle, so `stages` can then start on that word.
"""

from __future__ import annotations

from collections.abc import Sequence

from esther.posix.errors import ShellError
from esther.posix.expansion import fast_path, stages
from esther.posix.expansion.pieces import Kind
from esther.posix.state import Shell
from esther.posix.syntax.parser import parse_template
from esther.posix.syntax.reader import ParseError
from esther.posix.syntax.tree import Literal, Word
from esther.posix.syntax.word_parser import as_assignment

_DECLARATIONS = frozenset({"export", "readonly", "local"})


def fields(shell: Shell, words: Sequence[Word]) -> list[str]:
    """Take words through all four stages, as for a `for` loop."""
    if shell.tracer:
        return stages.fields(shell, words)
    found: list[str] = []
    for word in words:
        if not fast_path.add_fields(shell, word, found):
            found += stages.fields(shell, (word,))
    return found


def command(shell: Shell, words: Sequence[Word]) -> list[str]:
    """Expand a simple command's words. After `export`, `readonly` or `local`, `name=value` expands as an assignment."""
    for index, word in enumerate(words):
        name = word[0].text if len(word) == 1 and type(word[0]) is Literal else ""
        if name in _DECLARATIONS:
            found = fields(shell, words[: index + 1])
            for operand in words[index + 1 :]:
                if assignment := as_assignment(operand):
                    found.append(text(shell, (Literal(assignment.name + "="), *assignment.value)))
                else:
                    found += fields(shell, (operand,))
            return found
        if name != "command":
            break
    return fields(shell, words)


def text(shell: Shell, word: Word, *, is_quoted: bool = False) -> str:
    """Expand without field splitting or pathname expansion. A here-document or a prompt `is_quoted`."""
    found = None if shell.tracer else fast_path.text(shell, word)
    return stages.text(shell, word, Kind.QUOTED if is_quoted else Kind.WRITTEN) if found is None else found


def pattern(shell: Shell, word: Word) -> str:
    """Expand a `case` pattern for `patterns.matches`. What was quoted is escaped."""
    found = None if shell.tracer else fast_path.pattern(shell, word)
    return stages.pattern(shell, word) if found is None else found


def prompt(shell: Shell, name: str) -> str:
    """Expand a variable such as PS1, with no effect on `set -x` or `$?`. On an error, return it unexpanded."""
    template, options, status = shell.variables.get(name, ""), shell.options, shell.substitution_status
    shell.options = options - {"xtrace"}
    try:
        return text(shell, parse_template(template), is_quoted=True)
    except (ParseError, ShellError):
        return template
    finally:
        shell.options, shell.substitution_status = options, status
