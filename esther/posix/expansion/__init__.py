"""Word expansion, for each context in which a word may occur. Any of these may raise `ShellError`.

`stages` defines it, one step at a time, and `compiled` makes that quick. The functions here compile a word and use it
once; a rule that a loop repeats keeps the code instead.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

from esther.posix.errors import ShellError, WordError
from esther.posix.expansion import compiled, stages
from esther.posix.expansion.pieces import Kind
from esther.posix.state import Shell
from esther.posix.syntax.parser import parse_template
from esther.posix.syntax.reader import ParseError
from esther.posix.syntax.tree import POSIX, Literal, Word
from esther.posix.syntax.word_parser import as_assignment
from esther.system.interface import STDERR

_DECLARATIONS = frozenset({"export", "readonly", "local"})
_TAKE_VARIABLES = _DECLARATIONS | {"declare", "typeset", "unset"}


def fields(shell: Shell, words: Sequence[Word]) -> list[str]:
    """Take words through all four stages, as for a `for` loop."""
    return compiled.fields(shell, words)(shell)


def command(shell: Shell, words: Sequence[Word]) -> list[str]:
    """Expand a simple command's words."""
    return _command(shell, words, 0)(shell)


def arguments(shell: Shell, words: Sequence[Word]) -> compiled.Fields:
    """Compile the words of a simple command that follow its name."""
    return _command(shell, words, 1)


def _command(shell: Shell, words: Sequence[Word], start: int) -> compiled.Fields:
    """After `export` and its kin, `name=value` expands as an assignment."""
    is_posix = shell.dialect is POSIX
    names = (word[0].text if len(word) == 1 and type(word[0]) is Literal else "" for word in words)
    utility = next((name for name in names if name != "command" and (is_posix or name != "builtin")), "")
    if utility not in (_DECLARATIONS if is_posix else _TAKE_VARIABLES):
        expand = compiled.fields(shell, words[start:])
    elif is_posix:
        expand = compiled.gathered([_operand(shell, word) for word in words[start:]])
    else:
        from esther.posix.syntax import braces

        operands = [each for word in words[start:] for each in braces.expand(word)]
        expand = compiled.gathered([_bash_operand(shell, utility, word) for word in operands])

    def expand_afresh(shell: Shell) -> list[str]:
        if shell.with_gaps:  # No command has used them up.
            shell.kept_gaps |= shell.with_gaps
        shell.matched, shell.with_gaps = [], {}
        return expand(shell)

    return expand if is_posix else expand_afresh


def _operand(shell: Shell, word: Word) -> compiled.WordCode:
    if assignment := as_assignment(word):
        return compiled.text(shell, (Literal(assignment.name + "="), *assignment.value))
    return compiled.word(shell, word)


def _bash_operand(shell: Shell, utility: str, word: Word) -> compiled.WordCode:
    """An operand that names an element, as in `unset a[1]`, is no pattern."""
    from esther.posix.expansion import assignments

    if utility != "unset" and (assignment := as_assignment(word, shell.dialect)):
        return partial(assignments.operand, assignments.expander(shell, assignment))
    names_element = word and type(word[0]) is Literal and "[" in word[0].text
    return compiled.text(shell, word) if names_element else compiled.word(shell, word)


def target(shell: Shell, word: Word, operator: str = ">") -> str:
    """Expand the word after a redirection's operator. Outside POSIX it goes through all stages, and must stay one."""
    if shell.dialect is POSIX:
        return text(shell, word)
    matched, with_gaps = shell.matched, shell.with_gaps
    shell.matched, shell.with_gaps = [], {}  # The guards ask about the arguments.
    try:
        found = fields(shell, (word,))
    finally:
        shell.matched, shell.with_gaps = matched, with_gaps
    if len(found) != 1:
        raise WordError(f"`{operator}` needs one file, and got {len(found)} words")
    return found[0]


def text(shell: Shell, word: Word, *, is_quoted: bool = False) -> str:
    """Expand without field splitting or pathname expansion. A here-document or a prompt `is_quoted`."""
    return compiled.text(shell, word, Kind.QUOTED if is_quoted else Kind.WRITTEN)(shell)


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


def trace(shell: Shell, line: str, descriptor: int = STDERR) -> None:
    """Write a line of `set -x`."""
    shell.tell(f"{prompt(shell, 'PS4')}{line}\n", descriptor)
