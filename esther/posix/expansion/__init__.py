"""Word expansion, for each context in which a word may occur. Any of these may raise `ShellError`.

`stages` defines it, one step at a time. With no tracer, `fast_path` expands the common words directly. It has no
side effects on a word that it cannot handle, so `stages` can then start on that word.
"""

from __future__ import annotations

from collections.abc import Sequence

from esther.posix import patterns
from esther.posix.errors import ShellError, WordError
from esther.posix.expansion import assignments, fast_path, stages
from esther.posix.expansion.pieces import Kind
from esther.posix.state import Shell
from esther.posix.syntax.parser import parse_template
from esther.posix.syntax.reader import ParseError
from esther.posix.syntax.tree import POSIX, Literal, Word
from esther.posix.syntax.word_parser import as_assignment

_DECLARATIONS = frozenset({"export", "readonly", "local"})
_TAKE_VARIABLES = _DECLARATIONS | {"declare", "typeset", "unset"}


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
    if shell.dialect is not POSIX:
        return _bash_command(shell, words)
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


def _bash_command(shell: Shell, words: Sequence[Word]) -> list[str]:
    """An operand that names an element, as in `unset a[1]`, is no pattern."""
    shell.matched, shell.with_gaps = [], []
    names = (word[0].text if len(word) == 1 and type(word[0]) is Literal else "" for word in words)
    utility = next((name for name in names if name not in ("command", "builtin")), "")
    if utility not in _TAKE_VARIABLES:
        return fields(shell, words)
    from esther.posix.syntax import braces

    found: list[str] = []
    for word in [each for written in words for each in braces.expand(written)]:
        if utility != "unset" and (assignment := as_assignment(word, shell.dialect)):
            found.append(assignments.operand(shell, assignment))
        elif word and type(word[0]) is Literal and "[" in word[0].text:
            found.append(text(shell, word))
        else:
            found += fields(shell, (word,))
    return found


def target(shell: Shell, word: Word, operator: str = ">") -> str:
    """Expand the word after a redirection's operator. Outside POSIX it goes through all stages, and must stay one."""
    if shell.dialect is POSIX:
        return text(shell, word)
    matched, with_gaps = shell.matched, shell.with_gaps
    shell.matched, shell.with_gaps = [], []  # The guards ask about the arguments.
    try:
        found = fields(shell, (word,))
    finally:
        shell.matched, shell.with_gaps = matched, with_gaps
    if len(found) != 1:
        raise WordError(f"`{operator}` needs one file, and got {len(found)} words")
    return found[0]


def text(shell: Shell, word: Word, *, is_quoted: bool = False) -> str:
    """Expand without field splitting or pathname expansion. A here-document or a prompt `is_quoted`."""
    found = None if shell.tracer else fast_path.text(shell, word)
    return stages.text(shell, word, Kind.QUOTED if is_quoted else Kind.WRITTEN) if found is None else found


def pattern(shell: Shell, word: Word, *, is_extended: bool = False) -> str:
    """Expand a `case` pattern for `patterns.matches`. What was quoted is escaped."""
    found = None if shell.tracer else fast_path.pattern(shell, word)
    return stages.pattern(shell, word, is_extended=is_extended) if found is None or "(" in found else found


def matches(shell: Shell, word: Word, subject: str, *, is_extended: bool = False) -> bool:
    """Expand a pattern and match it, for `case` or `[[ ]]`."""
    expanded = pattern(shell, word, is_extended=is_extended)
    if "nocasematch" in shell.options:
        return patterns.matches(patterns.folded(expanded), patterns.folded(subject))
    return patterns.matches(expanded, subject)


def quoting(shell: Shell, word: Word) -> list[tuple[str, bool]]:
    """Expand a word to runs of text, each with whether it is quoted."""
    return [(piece.text, piece.kind is Kind.QUOTED) for piece in stages.substitute(shell, word, Kind.WRITTEN)]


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
