"""Decides whether a stage of a line at the prompt is written in sh's own syntax.

`while`, `until`, `if` and `case` are Esther's too, so a stage is sh's only by a form that no Esther has: `; do`,
`; then`, `case WORD in`, or a command for a condition. Like `bare_commands`, it looks only at words and names.
"""

from __future__ import annotations

import re

from esther.compiler.syntax import bare_commands
from esther.compiler.syntax.bare_commands import Owner, Vocabulary
from esther.compiler.syntax.lexer import LONG_RAW

_NAME = r"[A-Za-z_]\w*"
_INERT = re.compile(rf"""\b{LONG_RAW}|'[^'\n]*'|"(?:[^"\\]|\\.)*"|\\.|(?<![^\s;])\#.*|(?<!\S)//[ ].*""", re.ASCII)
_SPLICE = re.compile(r"\{(?!\s)[^{}\n]*}|\{[^{};\n]*}")
_OPENING = re.compile(
    rf"(?:^|(?<=[;&|(]))[ \t]*(?:![ ]+)?((?:for|while|until|if|case|eval|\{{)(?=\s)|{_NAME}[ ]*\([ ]*\))"
)
_FOR = re.compile(rf"for +{_NAME}(?:\s+in|\s*[;\n]\s*do)(?![\w`'])")
_CASE = re.compile(r"case +(?:\S+|\S*\$\(.*?\)\S*)\s+in(?!\S)")
_BODY = {"while": "do", "until": "do", "if": "then"}
_ESTHER_BLOCK = re.compile(r"(?:\s=|->|\\).*\b(?:do|of|let|where)\b", re.DOTALL)
_RECORD = re.compile(r"\{\s*\w+(?:\s+[=&]\s|=[^;\n]*[,}])|\{\s*}")


def is_sh(text: str, position: int, vocabulary: Vocabulary) -> bool:
    end = text.find("\n", position) if "\n" in text[position:] else len(text)
    stage = text[position:]
    plain = _blanked(stage)
    line = plain[: end - position].split("|>")[0]

    def is_command(length: int) -> bool:
        return bare_commands.is_command(stage[:length], 0, True, vocabulary)

    for found in _OPENING.finditer(plain, 0, len(line) + 1):
        start = found.start(1)
        if found.start() == 0 and start == 0:
            if _opens(found[1], stage, plain, vocabulary):
                return True
        elif vocabulary.owner(found[1]) is not Owner.ALIAS and (
            is_command(len(line))
            or (
                (is_command(start) or not plain[:start].strip("( \t"))
                and _opens(found[1], stage[start:], plain[start:], vocabulary)
            )
        ):
            return True
    document = re.search(r"(?<!<)<<(?![<=])", line)
    if document is None or (" = " in line and "[ " not in line):
        return False
    return is_command(len(line)) or (vocabulary.owner("<<") is Owner.NOBODY and is_command(document.start()))


def _blanked(text: str) -> str:
    """Overwrite quotes, comments, splices and records. A group of sh has a `;` or a new line, and so stays."""
    text, count = _INERT.sub(lambda found: "_" * len(found[0]), text), 1
    while count:
        text, count = _SPLICE.subn(lambda found: "_" * len(found[0]), text)
    return text


def _opens(word: str, text: str, plain: str, vocabulary: Vocabulary) -> bool:
    """Whether a text that starts with this word is a compound command. `plain` is the same text, blanked."""
    if word == "{":
        return _is_group(plain) and re.match(r"\{.*;\s*}|\{\s*\n.*\n\s*}", plain, re.DOTALL) is not None
    if word == "case":
        return _CASE.match(plain) is not None
    if word in _BODY:
        return _has_body(word, plain, vocabulary) or _tests_command(text, len(word), vocabulary)
    is_free = vocabulary.owner(word.rstrip("( )")) is Owner.NOBODY and not bare_commands.defines(text)
    if word == "eval":
        return is_free and re.match(r'eval +"?[$`]', text) is not None
    if word == "for":
        return _FOR.match(plain) is not None or (is_free and re.match(rf"for +{_NAME} *\Z", plain) is not None)
    body = plain[len(word) :].lstrip()
    return _is_group(body) or (is_free and body[:1] in ("", "(", "{"))


def _is_group(plain: str) -> bool:
    return re.match(r"\{(?!\S)", plain) is not None and not _RECORD.match(plain)


def _has_body(word: str, plain: str, vocabulary: Vocabulary) -> bool:
    """Esther has `; do` and `; then` only inside brackets or a block, and at the margin they start another entry."""
    found = re.match(rf"(.*?)(;\s*|\n){_BODY[word]}(?!\S)", plain, re.DOTALL)
    if found is None or _ESTHER_BLOCK.search(before := found[1]) or re.search(r"(?<![&|])\n\S", before):
        return False
    if sum(map(before.count, "([{")) > sum(map(before.count, ")]}")):
        return False
    closer = "fi" if word == "if" else "done"
    is_closed = re.search(rf"[;\n]\s*{closer}\b", plain) is not None and vocabulary.owner(closer) is Owner.NOBODY
    return found[2] != "\n" or is_closed or (word == "if" and vocabulary.owner("then") is Owner.NOBODY)


def _tests_command(text: str, position: int, vocabulary: Vocabulary) -> bool:
    condition = text[position:].lstrip(" \t")
    if bare_commands.defines(text) or condition.startswith("("):
        return False
    is_test = re.match(r"[\[:!](?!\S)", condition) is not None
    return is_test or bare_commands.is_command(condition, 0, True, vocabulary)
