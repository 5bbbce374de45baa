"""bash's `${...}`: finds what a subscript or `!` refers to, and applies the operators that POSIX lacks."""

from __future__ import annotations

import re
from bisect import bisect_left
from collections.abc import Callable

from esther.posix import data, patterns
from esther.posix.errors import ShellError
from esther.posix.expansion.pieces import ALL, Field, Kind, Subject, for_matching, unquoted
from esther.posix.state import Shell
from esther.posix.syntax import escapes, quoting, tree

Expand = Callable[[tree.Word, Kind], Field]
"""Takes a word that is inside the parameter through the first stage."""

_REFERENCE = re.compile(r"(?s)([A-Za-z_]\w*)(?:\[(.+)\])?|[0-9]+|[-@*#?$!]", re.ASCII)


def subject(shell: Shell, node: tree.BashParameter, expand: Expand) -> Subject:
    name, spread = node.name, ""
    match node.subscript:
        case (tree.Literal("@" | "*" as spread),):
            found = _elements(shell, name, spread)
        case None:
            found = Subject(name, (shell.last_argument,)) if name == "_" else Subject.named(shell, name)
        case subscript:
            text = unquoted(expand(subscript, Kind.WRITTEN))
            found = _element(shell, name, data.Data(text) if any(data.other_than_integers(subscript)) else text)
    if node.prefix != "!":
        return found
    if node.operator in ALL:
        names = sorted(each for each in {*shell.variables, *shell.arrays} if each.startswith(name))
        return Subject(name, tuple(names), node.operator)
    if spread in ALL and not node.operator:
        array = shell.array(name)
        return found if array is None else Subject(name, tuple(map(str, array.keys())), spread)
    if found.values is None:
        shell.check_unset(found.label)
    if not (reference := _REFERENCE.fullmatch(text := " ".join(found.values or ()))):
        raise ShellError(f"${{!{name}}}: `{text}` is not the name of a parameter")
    if reference[2] is None:
        return Subject.named(shell, text)
    return (_elements if reference[2] in ALL else _element)(shell, reference[1], data.Data(reference[2]))


def _elements(shell: Shell, name: str, spread: str) -> Subject:
    """Under `set -u` bash excuses an array that was never declared. Esther's dialect does not."""
    array = shell.array(name)
    values = (None if shell.requires_set else ()) if array is None else tuple(array.values())
    return Subject(name, values, spread)


def _element(shell: Shell, name: str, subscript: str) -> Subject:
    value = shell.element(name, key := shell.key(name, subscript, must_exist=False))
    return Subject(name, None if value is None else (value,), key=key)


def transformed(
    shell: Shell, node: tree.BashParameter, found: Subject, values: tuple[str, ...], expand: Expand
) -> tuple[str, ...]:
    operator = node.operator
    if found.values is None or operator in ALL:
        return values
    if operator == ":":
        offset = shell.calculate(unquoted(expand(node.word, Kind.QUOTED)))
        length = None if node.second is None else shell.calculate(unquoted(expand(node.second, Kind.QUOTED)))
        is_list = found.spread and found.name not in shell.variables
        return _slice(shell, found, offset, length) if is_list else (_substring(values[0], offset, length),)
    if operator[0] == "@":
        return tuple(map(_CONVERSIONS[operator[1]], values))
    pattern = for_matching(shell, expand(node.word, Kind.WRITTEN))
    if operator[0] == "/":
        between = _around_matches(expand(node.second or (), Kind.WRITTEN))
        ignores_case = "nocasematch" in shell.options
        return tuple(patterns.replace(value, operator, pattern, between, ignores_case) for value in values)
    return tuple(_recased(value, operator, pattern) for value in values)


def _substring(text: str, offset: int, length: int | None) -> str:
    start = offset + len(text) if offset < 0 else offset
    if not 0 <= start <= len(text):
        return ""
    end = len(text) if length is None else start + length if length >= 0 else len(text) + length
    if end < start:
        raise ShellError(f"the substring from {offset} to {length} ends before it starts")
    return text[start:end]


def _slice(shell: Shell, found: Subject, offset: int, length: int | None) -> tuple[str, ...]:
    """The offset is an index, so it passes over holes. Among the arguments, 0 is the shell's name."""
    if length is not None and length < 0:
        raise ShellError(f"{found.name}: a slice cannot have the length {length}")
    values = (shell.name, *shell.arguments) if found.name in ALL else found.values or ()
    array = None if found.name in ALL else shell.array(found.name)
    indexes = range(len(values)) if array is None or array.is_associative else [*map(int, array.keys())]
    if offset < 0 and (offset := offset + (indexes[-1] + 1 if indexes else 0)) < 0:
        return ()
    return values[bisect_left(indexes, offset) :][:length]


def _around_matches(replacement: Field) -> list[str]:
    """Cut a replacement at each `&` that stands for the match. One in quotes or in a safe value does not."""
    between = [""]
    for piece in replacement:
        is_live = piece.kind in (Kind.WRITTEN, Kind.EXPANDED)
        for text in re.split(r"(\\[&\\]|&)", piece.text) if is_live else [piece.text]:
            if is_live and text == "&":
                between.append("")
            else:
                between[-1] += text[1] if is_live and text in ("\\&", "\\\\") else text
    return between


def _recased(text: str, operator: str, pattern: str = "") -> str:
    def one(character: str) -> str:
        changed = character.upper() if operator[0] == "^" else character.lower()
        return changed if len(changed) == 1 and (not pattern or patterns.matches(pattern, character)) else character

    count = len(text) if len(operator) == 2 else 1
    return "".join(map(one, text[:count])) + text[count:]


_CONVERSIONS: dict[str, Callable[[str], str]] = {
    "Q": lambda text: quoting.with_escapes(text) or quoting.single(text, tree.BASH),
    "E": lambda text: escapes.in_dollar_quotes(text, is_posix=False),
    "U": lambda text: _recased(text, "^^"),
    "u": lambda text: _recased(text, "^"),
    "L": lambda text: _recased(text, ",,"),
}
