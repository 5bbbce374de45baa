"""Backslash escapes, in the three dialects of `$'...'`, `printf`'s format, and `echo`. A numeric escape is a byte."""

from __future__ import annotations

import re

from esther.system import files

_LETTERS = dict(zip("abeEfnrtv\\'\"?", "\a\b\x1b\x1b\f\n\r\t\v\\'\"?", strict=True))
_DOLLAR_QUOTE = r"""\\([abefnrtv\\'"]|[0-7]{1,3}|x[0-9a-fA-F]{1,2}|c\\\\|c[?-_a-z])"""
_UNICODE = r"u\{[0-9a-fA-F]{1,6}}|u[0-9a-fA-F]{1,4}|U[0-9a-fA-F]{1,8}"
_BASH_DOLLAR_QUOTE = rf"{_DOLLAR_QUOTE[:-1]}|[E?]|{_UNICODE})"
FORMAT = r"\\([abefnrtv\\]|[0-7]{1,3}|x[0-9a-fA-F]{1,2})"
ECHO = r"\\([abefnrtv\\]|0?[0-7]{1,3})"
BASH_FORMAT = rf"""{FORMAT[:-1]}|[E'"?]|{_UNICODE})"""
BASH_ECHO = rf"\\([abeEfnrtv\\]|0[0-7]{{0,3}}|x[0-9a-fA-F]{{1,2}}|{_UNICODE})"
BASH_OPERAND = rf"{BASH_ECHO[:-1]}|[0-7]{{1,3}})"  # Of `%b`.


def in_dollar_quotes(text: str, *, is_posix: bool = True) -> str:
    """No word can hold a null byte, so one ends the text."""
    return _unescape(_DOLLAR_QUOTE if is_posix else _BASH_DOLLAR_QUOTE, text).partition("\0")[0]


def in_format(text: str, dialect: str = FORMAT) -> str:
    return _unescape(dialect, text)


def in_echo(text: str, dialect: str = ECHO) -> tuple[str, bool]:
    """Also tell whether `\\c` cut the text short, which ends all output."""
    if "\\" not in text:
        return text, False
    for escape in re.finditer(r"\\.", text):
        if escape[0] == "\\c":
            return _unescape(dialect, text[: escape.start()]), True
    return _unescape(dialect, text), False


def _unescape(dialect: str, text: str) -> str:
    if "\\" not in text:
        return text
    return files.decode(files.encode(re.sub(dialect, _character, text)))  # Bytes may join into characters.


def _character(escape: re.Match[str]) -> str:
    code = escape[1]
    if code in _LETTERS:
        return _LETTERS[code]
    if code[0] == "c":
        return chr(ord(code[1].upper()) ^ 0x40)
    if code[0] in "uU":
        number = int(code[1:].strip("{}"), 16)
        return chr(number) if number <= 0x10FFFF and not 0xD800 <= number <= 0xDFFF else escape[0]
    byte = int(code[1:], 16) if code[0] == "x" else int(code, 8) & 0xFF
    return files.decode(bytes([byte]))
