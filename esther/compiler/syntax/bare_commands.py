"""Decides whether a stage of a line at the prompt is a command written without `$( )`.

Esther's parser and sh's say whether the text is theirs. Most texts are both's, and then the vocabulary decides: which
words are names, and which are programs. Types never do, so a line that fails to check does not become a command.
sh's parser is loaded only for a stage that is in doubt. docs/commands.md has the rules.
"""

from __future__ import annotations

import re
from enum import Enum
from itertools import pairwise, takewhile
from typing import Literal, Protocol

from esther.compiler.diagnostics.problems import Note, Problem
from esther.compiler.diagnostics.source import Span
from esther.compiler.syntax.lexer import KEYWORDS
from esther.compiler.syntax.stages import Stage, Word

ALWAYS_BUILT_IN = frozenset({"echo", "printf"})
BUILT_IN = ALWAYS_BUILT_IN | {
    ".", ":", "[", "alias", "bg", "builtin", "cd", "command", "declare", "dirs", "disown", "exec", "exit", "export",
    "false", "fc", "fg", "getopts", "history", "jobs", "kill", "mapfile", "popd", "pushd", "pwd", "read", "readarray",
    "readonly", "set", "shopt", "source", "test", "trap", "true", "type", "typeset", "ulimit", "umask", "unalias",
    "unset", "wait",
}  # fmt: skip
LIKE_PROGRAMS = frozenset({
    "bind", "break", "caller", "compgen", "complete", "compopt", "continue", "enable", "eval", "hash", "local",
    "logout", "shift", "suspend", "time", "times",
})  # fmt: skip
"""The built-ins that are likelier names of functions. As with a program, a definition may take their name."""
TAKE_FILES = ("cd", "ls", "rm", "rmdir", "cp", "mv", "mkdir", "touch", "which")
_READ_FILES = ("hd", "join", "size", "sort", "sum")
"""Library names whose programs take only files, so that any other word is more likely a missing name."""
_TAKE_NUMBERS = ("exit", "seq", "sleep")
_TAKE_TEXT = ("hd", "init", "join", "last", "open", "size", "split", "write")
"""After any other name that is also a program, a `$` in a string is sh's."""
_DEFINERS = ("=", "<-", "::", ":==", "=:")
_ONLY_ESTHER = (">>=", ">>|", "->")
_SEPARATORS = (";", "|", "&", "&&", "||")
_DEEPEST = 8
_ONLY_SH = re.compile(
    r"!|`|\$[\w{@*]|~\w*/|\.{0,2}/[\w.$]|[A-Za-z_]\w*(?:\[[^\s\]]*])?\+?=(?![=:])|IFS=|\w+=:(?:[;/]|\$[\w{]|\Z)"
)
"""What starts no expression: a `!`, an expansion, a path or an assignment."""
_REDIRECTION = re.compile(r"\d?(?:<<<|<|>>?) *([^\s;<>=]+)")
_EMPTY_BRACKETS = r"[ \t]*\([ \t]*\)"


class Owner(Enum):
    NOBODY = "no name is stored"
    LIBRARY = "a name of the standard library"
    USER = "a name of the user's own"
    ALIAS = "a name of the user's own, whose type is Command"


class Vocabulary(Protocol):
    def owner(self, name: str) -> Owner: ...

    def is_program(self, word: str) -> bool:
        """Whether a word is a program, or a function or alias of sh's."""

    def is_file(self, path: str) -> bool: ...

    def is_misspelt(self, word: str) -> bool:
        """Whether a word is no file, and is a hole or close to a name of the user's own."""


def can_run(word: str, names: Vocabulary) -> bool:
    return word in BUILT_IN or word in LIKE_PROGRAMS or names.is_program(word)


def is_command(stage: Stage, names: Vocabulary) -> bool:
    head, text, start = stage.head, stage.text, stage.start
    if stage.depth > _DEEPEST or text.startswith(("//", "/*"), start):
        return False
    if _ONLY_SH.match(text, start):
        return True
    if text.startswith("(", start):
        return _is_subshell(stage, names)
    if redirection := _REDIRECTION.match(text, start):
        return stage.is_first and _is_redirection(stage, redirection, names)
    if head in ("[", "[["):
        return _is_test(stage, names)
    if head in ("if", "while", "until", "{", "case", "for", "select", "function"):
        return _is_compound(stage, names)
    if head.startswith(("$", '"', "'", "\\")):
        return stage.is_first and _is_quoted_program(stage, names)
    if not head or head in KEYWORDS or head.isdecimal() or head[0] in "[{":
        return False
    if re.compile(_EMPTY_BRACKETS).match(text, start + len(head)):
        return _is_function(stage, names)
    return _is_simple(stage, names)


def _in_sh(stage: Stage) -> Literal["whole", "unfinished", "wrong"]:
    from esther.compiler.syntax.commands import parse_bare

    try:
        parse_bare(stage.lexer.branch(stage.start), None, is_first=stage.is_first)
    except Problem as problem:
        return "unfinished" if problem.is_unfinished else "wrong"
    return "whole"


def _is_expression(stage: Stage, names: Vocabulary) -> bool:
    return stage.parses and not any(_is_foreign(word, names) for word in stage.words)


# What sh's grammar opens with a bracket or a reserved word


def _is_compound(stage: Stage, names: Vocabulary) -> bool:
    """One that is not yet finished is sh's if it has come as far as its body, or starts with a command."""
    head, words = stage.head, stage.rest.words
    if head == "case":
        return next((word.text for word in words if word.text in ("in", "of", "let")), "") == "in"
    starts_with_command = head == "{" and not defines(stage.rest, names) and is_command(stage.rest, names)
    if head == "{" and stage.parses:  # On one line, sh would need a `;`.
        return starts_with_command and "\n" in stage.words[0].text and _in_sh(stage) == "whole"
    may_be_sh = "\n" in stage.text or not _is_expression(stage, names)
    if may_be_sh and _in_sh(stage) == "whole":
        return True
    if head in ("for", "select", "function"):
        is_loop = head != "function" and [word.text for word in words[1:2]] == ["in"]
        return is_loop or (names.owner(head) is Owner.NOBODY and not defines(stage, names))
    if head == "{":
        return starts_with_command
    body = "then" if head == "if" else "do"
    before_blocks = takewhile(lambda pair: pair[0].text not in ("do", "of", "let", "where"), pairwise(words))
    if any((left.text, right.text) == (";", body) for left, right in before_blocks):
        return True
    if stage.is_last and stage.at(stage.end).head == body and names.owner(body) is Owner.NOBODY:
        return head != "until" or not _is_expression(stage, names)  # Or a `do` of Esther's is the next entry.
    return not defines(stage, names) and (stage.rest.head in ("[", "[[") or is_command(stage.rest, names))


def _is_subshell(stage: Stage, names: Vocabulary) -> bool:
    """`(sum totl) > limit` is a slip. So after a stored name, a missing name does not make a subshell."""
    brackets = re.compile(r"[(\s]*").match(stage.text, stage.start)
    inner = stage.at(brackets.end() if brackets else stage.start)
    if stage.text.startswith("((", stage.start) and not any(token.kind == "_ARROW" for token in stage.tokens):
        is_esther = _is_expression(stage, names) and _is_expression(inner, names)
        return not is_esther and _in_sh(stage) == "whole"
    if not is_command(inner, names):
        return inner.head == "exit" and not stage.parses and _in_sh(stage) == "whole"
    is_sure = any(word.text in _SEPARATORS or word.is_never_a_value for word in inner.words)
    is_sure = is_sure or (not stage.parses and bool(_ONLY_SH.match(stage.text, inner.start)))
    is_plain = names.owner(inner.head) is Owner.NOBODY and not any(each.is_bracketed for each in inner.words)
    return (is_sure or is_plain) and _in_sh(stage) != "wrong"


def _is_test(stage: Stage, names: Vocabulary) -> bool:
    """`[ ... ]` and `[[ ... ]]` are lists too, unless they hold an operator of `test`, or are used as a condition."""
    inner = stage.rest.words
    if not inner or any(word.text.endswith(",") or word.kind == "_DRAWN" for word in inner):
        return False
    operator = inner[1].text if inner[1:] else ""
    if (inner[0].is_option and operator) or inner[0].text == "!" or (inner[1:] and inner[1].is_option):
        return True
    if operator in ("=", "!=", "=~") or (inner[0].has_expansion and operator not in (",", ":", "+++")):
        return True
    if [word.text for word in stage.words[1:2]] in (["&&"], ["||"]):
        return True
    is_comparison = operator == "==" or (stage.head == "[[" and (operator in ("<", ">") or inner[0].text[0] == "("))
    return is_comparison and any(_is_foreign(word, names) for word in inner + stage.words[1:])


def _is_function(stage: Stage, names: Vocabulary) -> bool:
    if defines(stage, names):
        return False
    if names.owner(stage.head) is Owner.NOBODY:
        return True
    return len(stage.words) > 1 and not _is_expression(stage, names) and _in_sh(stage) == "whole"


def _is_redirection(stage: Stage, redirection: re.Match[str], names: Vocabulary) -> bool:
    """`< file sort`, or `> file` alone. A line of the manual that was pasted with its prompt is neither."""
    after, target = stage.at(redirection.end()), redirection[1]
    if after.words and after.words[0].text not in _SEPARATORS:
        return is_command(after, names)
    is_file = not stage.head and not target[0].isdigit() and target[0] not in "([{"
    return is_file and after.is_last and names.owner(target) is Owner.NOBODY


def _is_quoted_program(stage: Stage, names: Vocabulary) -> bool:
    """`\\ls`, `"$EDITOR" notes` and `$(which cc) -v`. Neither a string nor a command takes arguments in Esther."""
    first, *rest = stage.words
    if first.kind == "_LAMBDA":
        if any(token.kind in ("_ARROW", "_EQUALS") for token in stage.tokens) or not can_run(stage.head[1:], names):
            return False
        return not stage.parses or _has_file_name(stage, names)
    if first.kind == "EMBEDDED" and stage.text.startswith("/", first.tokens[0].end):
        return True
    if first.kind == "EMBEDDED":
        return bool(rest) and rest[0].is_option
    is_applied = bool(rest) and (rest[0].is_option or rest[0].kind in ("NAME", "LITERAL", "CHARS"))
    return is_applied and (first.has_expansion or names.is_program(first.text[1:-1])) and "\n" not in first.text


def _has_file_name(stage: Stage, names: Vocabulary) -> bool:
    """Tell `\\cat notes.txt` from the lambda `\\w x.w x`, by the word with the first dot."""
    parameters, _, body = stage.text[stage.start + 1 : stage.end].partition(".")
    if not (after := re.match(r"\w+", body)):
        return False
    is_unknown = after[0] not in parameters.split() and names.owner(after[0]) is Owner.NOBODY and not after[0].isdigit()
    return is_unknown or names.is_file(f"{parameters.split()[-1]}.{body.split()[0]}")


# What starts with a plain word


def _is_simple(stage: Stage, names: Vocabulary) -> bool:
    head, owner = stage.head, names.owner(stage.head)
    if head in BUILT_IN and owner is not Owner.LIBRARY:
        return _is_built_in(stage, owner, names)
    if head in ("break", "continue", "local") and owner is Owner.NOBODY and not stage.depth:  # They start no line.
        return False
    if owner is Owner.NOBODY:
        return (can_run(head, names) or _is_missing_program(stage, names)) and not defines(stage, names)
    if owner is Owner.USER:
        return head in LIKE_PROGRAMS and any(word.has_expansion for word in stage.rest.words[:1])
    if not (owner is Owner.ALIAS or head in ("sh", "seq") or can_run(head, names)) or defines(stage, names):
        return False
    arguments = stage.rest.words
    if any(word.text in _ONLY_ESTHER for word in _first_command(arguments)):
        return False
    if stage.is_last and arguments and arguments[-1].text == "&":  # It ends either kind of line.
        arguments = arguments[:-1]
    if owner is Owner.ALIAS:
        return bool(arguments) and arguments[0].text not in ("==", "<>", "<+")
    return _is_shared_name(stage, arguments, names)


def _is_missing_program(stage: Stage, names: Vocabulary) -> bool:
    """`nosuch | less` and `nosuch || echo no`. A guard, whose result may come on the next line, tests a parameter."""
    if "|" not in stage.text or not _is_followed_by_command(stage, ("|", "||"), names):
        return False
    first = _first_command(stage.words)
    parameters = {token.value for word in first for token in word.tokens if token.kind == "NAME"}
    return not any(
        token.value in parameters for token in stage.tokens if token.kind == "NAME" and token.start > first[-1].end
    )


def _is_built_in(stage: Stage, owner: Owner, names: Vocabulary) -> bool:
    """A name of the user's own is meant only in an expression that the built-in would make nothing of."""
    words = stage.rest.words
    if words and words[0].text == "<-":
        return False
    if stage.head in ALWAYS_BUILT_IN:
        return True
    if words and words[0].text in _DEFINERS and stage.head.isidentifier():
        return False
    if defines(stage, names):
        if any(word.text in (">", "->") for word in words):
            place = Span(stage.lexer.source, stage.start, stage.start + len(stage.head))
            raise Problem("built-in-or-definition", place, Note("built-in-first", name=stage.head), name=stage.head)
        return True
    if owner is Owner.NOBODY:
        return True
    return bool(words) and stage.is_first and (words[0].has_expansion or _are_not_values(stage, words, names))


def defines(stage: Stage, names: Vocabulary) -> bool:
    """Whether a `=` or its like follows what could be a left-hand side, whatever comes after it."""
    if not any(symbol in stage.text for symbol in _DEFINERS):
        return False
    words = stage.words
    for at, word in enumerate(words):
        if word.text in _DEFINERS or word.kind == "HASH":
            return word.text != "=" or not any(each.is_file_name for each in words[:at])
        if word.text == "|":
            after = words[at + 1 :]
            return any(each.text == "=" for each in after) and not _is_piped(words[:at], after, names)
        if word.text in _SEPARATORS or (at and word.is_never_a_value):
            return False
    return False


def _is_piped(parameters: list[Word], after: list[Word], names: Vocabulary) -> bool:
    """Tell `cat file | cut -d = -f 1` from a guard."""
    program = after[0].text
    if not can_run(program, names) or any(token.value == program for word in parameters for token in word.tokens):
        return False
    return names.owner(program) is Owner.NOBODY or any(word.is_option for word in after[1:2])


def _is_shared_name(stage: Stage, arguments: list[Word], names: Vocabulary) -> bool:
    """Whether a word that is both a name of the library and a program stands for the program."""
    head, first = stage.head, arguments[0].text if arguments else ""
    if head == "sh":
        return not _is_script(arguments, names)
    if head == "wait" and arguments:  # The library's takes a process, and sh's takes jobs.
        return stage.is_first and (first[0] in "%;&|0123456789" or arguments[0].has_expansion)
    if head == "seq" and first.lstrip("-")[:1].isdigit():  # Clean's takes functions.
        return True
    if arguments and (arguments[0].is_option or (head in TAKE_FILES and first[0] == "-" and first != "-")):
        return True
    if len(arguments) > 1 and arguments[-2].text == ">>":  # What it is saved as says nothing of what it is.
        arguments = arguments[:-2]
    if not (arguments and stage.is_first):
        return stage.is_first and stage.is_last
    if head in TAKE_FILES:  # Here a word is never a name.
        are_strings = all(word.is_string and not word.has_expansion for word in arguments)
        return not are_strings and not _has_parentheses(arguments)
    if head == "timeout" and arguments[2:] and arguments[2].kind == "LITERAL" and can_run(arguments[1].text, names):
        return True  # The library's takes only two arguments.
    if head in _TAKE_NUMBERS and first.startswith("$("):
        return True
    if head not in _TAKE_TEXT and any(word.is_string and word.has_expansion for word in arguments):
        return not _has_parentheses(arguments)
    return _are_not_values(stage, arguments, names)


def _is_script(arguments: list[Word], names: Vocabulary) -> bool:
    """The library's `sh` takes one text. With options, a file, more words or none, the program is meant."""
    if not arguments or arguments[0].kind == "_LPAR":
        return bool(arguments)
    first, *rest = arguments
    if rest and rest[0].text not in (">>", "==", "<>"):
        return False
    if first.is_string:
        is_file = (first.has_expansion and " " not in first.text) or names.is_file(first.text[1:-1])
        return not is_file
    return (names.owner(first.text) is Owner.USER or first.text == "_") and not names.is_file(first.text)


def _are_not_values(stage: Stage, arguments: list[Word], names: Vocabulary) -> bool:
    # `sum xss > limit` is probably a slip. As a command it would empty a file.
    targets = [word.text for before, word in pairwise(arguments) if before.text in ("<", ">")]
    if any(names.owner(target) is Owner.USER for target in targets):
        return False
    if any(each.is_bracketed for each in arguments):
        is_sure = any(word.text == "|" or word.is_never_a_value for word in arguments)
        return is_sure and not _has_parentheses(arguments)
    tokens = [token for word in arguments for token in word.tokens]
    for at, token in enumerate(tokens):
        if at and (compared := re.compile(r"(?<! 2)>(?![>&|]) ?([^\s./~$]\S*)").match(stage.text, token.start)):
            return _is_redirected(stage.head, stage.words_of(tokens[:at]), compared[1], names)
    is_constant = not any(word.kind == "NAME" for word in _first_command(arguments))
    return _has_shell_word(arguments, names) or (is_constant and _is_followed_by_command(stage, ("&&", "||"), names))


def _is_redirected(name: str, before: list[Word], target: str, names: Vocabulary) -> bool:
    """`size "abc" > limit` may be a comparison with a name that is missing, so only what precedes the `>` counts."""
    if re.search(r"[./][^\W\d]", target) and any(names.is_file(word.text[1:-1]) for word in before if word.is_string):
        return True
    if name in _READ_FILES:
        before = [word for word in before if not word.text.isidentifier() or names.is_file(word.text)]
    return bool(before) and _has_shell_word(before, names)


def _is_followed_by_command(stage: Stage, operators: tuple[str, ...], names: Vocabulary) -> bool:
    operator = next((word for word in stage.words if word.text in operators), None)
    return operator is not None and is_command(stage.at(operator.end), names)


# Words


def _first_command(words: list[Word]) -> list[Word]:
    return list(takewhile(lambda word: word.text not in _SEPARATORS, words))


def _has_parentheses(words: list[Word]) -> bool:
    values = takewhile(lambda word: not word.is_never_a_value, _first_command(words))
    return any(word.kind == "_LPAR" for word in values)


def _has_shell_word(words: list[Word], names: Vocabulary) -> bool:
    if any(_is_foreign(word, names) and not names.is_misspelt(word.text) for word in words):
        return True
    return words[-1].text in ("/", "*", "~", "-", "!!")  # As an operator it would lack an operand.


def _is_foreign(word: Word, names: Vocabulary) -> bool:
    """Whether a word could not be part of an expression."""
    first, *rest = word.tokens
    if word.is_bracketed:
        return False
    if word.is_never_a_value:
        return True
    if not rest and first.kind in ("NAME", "SYMBOL", "_CARET"):
        return names.owner(word.text) is Owner.NOBODY
    if not rest:
        return first.kind not in ("LITERAL", "EMBEDDED", *KEYWORDS.values())
    if first.kind == "NAME" and names.owner(word.text[: rest[0].end - first.start]) is not Owner.NOBODY:
        return False  # A qualified name.
    if word.text[0] == '"' and rest[0].kind == "SYMBOL" != rest[-1].kind and "/" not in rest[0].value:  # `"a"+1`
        unknown = [each for each in rest if each.kind in ("NAME", "SYMBOL") and names.owner(each.value) is Owner.NOBODY]
        return bool(unknown) or any(each.kind not in ("NAME", "SYMBOL", "LITERAL") for each in rest)
    is_own = first.kind == "NAME" and names.owner(str(first.value)) in (Owner.USER, Owner.ALIAS)
    return not (is_own and all(token.kind in ("FIELD", "LITERAL", "SYMBOL") for token in rest))
