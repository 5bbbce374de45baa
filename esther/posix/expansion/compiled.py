"""Compiles words to closures, so that a loop looks at the syntax of its words only once.

A closure gives what `stages` would. It handles the common parts and values itself, and leaves the rest to `stages`:
a whole word, one part, or the stages after the first. Under a tracer it leaves everything. The `shell` that a function
here is given says only which dialect it is and whether there is a tracer.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from functools import partial

from esther.posix import arithmetic, data, patterns
from esther.posix.expansion import pathnames, stages
from esther.posix.expansion.pieces import ALL, EVERY_ELEMENT, Kind, Piece, for_matching, unquoted
from esther.posix.expansion.substitution import TRIMS, Expansion
from esther.posix.state import DEFAULT_IFS, Shell
from esther.posix.syntax import tree
from esther.posix.syntax.tree import ESTHER, POSIX, Part, Word

Text = Callable[[Shell], str]
Fields = Callable[[Shell], list[str]]
WordCode = str | Callable[[Shell], str | list[str]]
"""The one field of a constant word, or what gives a word's field or fields."""

_Flat = list[tuple[Part, Kind]]
_EACH_ARGUMENT = (tree.DoubleQuoted((tree.Parameter("@"),)),)
_SPECIAL = re.compile(r"[ \t\n*?[(]").search


def fields(shell: Shell, words: Sequence[Word]) -> Fields:
    if shell.tracer:
        return partial(stages.fields, words=words)
    return gathered([word(shell, each) for each in words])


def gathered(codes: Sequence[WordCode]) -> Fields:
    """Places are counted from the end, where the words before cannot move them."""
    constants = [code if isinstance(code, str) else "" for code in codes]
    holes = [(place, code) for place, code in enumerate(codes, -len(codes)) if not isinstance(code, str)]

    def expand(shell: Shell) -> list[str]:
        found = constants.copy()
        for place, code in holes:
            if type(value := code(shell)) is list:
                found[place : place + 1 or None] = value
            else:
                found[place] = value  # type: ignore[assignment]
        return found

    return expand


def word(shell: Shell, written: Word) -> WordCode:
    if len(written) == 1 and type(written[0]) is tree.Literal and not patterns.may_be_special(written[0].text):
        return written[0].text
    flat, is_safe = _flattened(written, Kind.WRITTEN), shell.dialect is ESTHER
    if not shell.tracer and written == _EACH_ARGUMENT:
        return lambda shell: [*shell.arguments]
    if shell.tracer or not flat or not all(_is_one_piece(shell, part, kind) for part, kind in flat):
        return partial(stages.fields, words=(written,))
    if (constant := _constant(flat)) is not None:
        return partial(stages.fields, words=(written,)) if pathnames.is_pattern(constant) else unquoted(constant)
    codes = [_part(shell, part, kind) for part, kind in flat]
    split = [
        place
        for place, (part, kind) in enumerate(flat)
        if kind is not Kind.QUOTED
        and type(part) is not tree.Literal
        and (not is_safe or type(part) is tree.Substitution)
    ]
    is_pattern = any(
        kind is Kind.WRITTEN and type(part) is tree.Literal and patterns.may_be_special(part.text)
        for part, kind in flat
    )
    if not (split or is_pattern or (is_safe and len(flat) > 1)):  # An empty part may be a gap in a path.
        return _joined(codes)

    def later_stages(shell: Shell, values: list[str]) -> list[str]:
        return [*map(unquoted, stages.after_substitution(shell, _pieces(shell, flat, values)))]

    def expand_alone(shell: Shell) -> str | list[str]:
        value = only(shell)
        if shell.variables.get("IFS", DEFAULT_IFS) == DEFAULT_IFS:
            if value.isalnum():
                return value
            if not patterns.may_be_special(value):
                return [*filter(None, value.replace("\n", " ").replace("\t", " ").split(" "))]
        return later_stages(shell, [value])

    def expand(shell: Shell) -> str | list[str]:
        values = [code(shell) for code in codes]
        if is_pattern or not all(values) or (split and shell.variables.get("IFS", DEFAULT_IFS) != DEFAULT_IFS):
            return later_stages(shell, values)
        for place in split:
            if _SPECIAL(values[place]):
                return later_stages(shell, values)
        return "".join(values)

    only = codes[0]
    return expand if codes[1:] else expand_alone


def text(shell: Shell, written: Word, kind: Kind = Kind.WRITTEN) -> Text:
    if shell.tracer:
        return lambda shell: stages.text(shell, written, kind)
    return _joined([_part(shell, part, inner) for part, inner in _flattened(written, kind)])


def subscript(shell: Shell, written: Word) -> Text:
    code = text(shell, written)
    return (lambda shell: data.Data(code(shell))) if any(data.other_than_integers(written)) else code


def number(shell: Shell, written: Word) -> Callable[[Shell], int]:
    """Compile the inside of `$(( ))`."""
    flat, is_bash = _flattened(written, Kind.QUOTED), shell.dialect is not POSIX
    if (constant := _constant(flat)) is not None:
        return arithmetic.compiled(unquoted(constant), is_bash)
    texts = [part.text if type(part) is tree.Literal else _part(shell, part, kind) for part, kind in flat]
    return arithmetic.with_holes(texts, is_bash)


def matcher(shell: Shell, written: Word, *, is_extended: bool = False) -> Callable[[Shell, str], bool]:
    """Compile a pattern of `case` or `[[ ]]`."""
    is_extended = is_extended or any(type(part) is tree.Literal and "(" in part.text for part in written)
    code = _pattern(shell, written, is_extended)
    test = patterns.matcher(code) if isinstance(code, str) else None

    def matches(shell: Shell, subject: str) -> bool:
        if test and "nocasematch" not in shell.options:
            return test(subject)
        pattern = code if isinstance(code, str) else code(shell)
        if "nocasematch" in shell.options:
            pattern, subject = patterns.folded(pattern), patterns.folded(subject)
        return patterns.matches(pattern, subject)

    return matches


def _pattern(shell: Shell, written: Word, is_extended: bool) -> str | Text:
    flat = _flattened(written, Kind.WRITTEN)
    if (constant := _constant(flat)) is not None and (is_extended or "(" not in unquoted(constant)):
        return for_matching(shell, constant, is_extended=is_extended)
    if shell.tracer or not all(_is_one_piece(shell, part, kind) for part, kind in flat):
        return lambda shell: stages.pattern(shell, written, is_extended=is_extended)
    codes = [(kind, _part(shell, part, kind)) for part, kind in flat]
    return lambda shell: for_matching(
        shell, [Piece(kind, code(shell)) for kind, code in codes], is_extended=is_extended
    )


def _part(shell: Shell, part: Part, kind: Kind) -> Text:
    def by_stages(shell: Shell) -> str:
        return stages.text(shell, (part,), kind)

    if type(part) is tree.Literal or type(part) is tree.Quoted:
        constant = part.text
        return lambda shell: constant
    if type(part) is tree.Arithmetic:
        evaluate = number(shell, part.parts)
        return lambda shell: str(evaluate(shell))
    if type(part) is tree.Substitution:
        body = part.body
        return lambda shell: shell.substitute(body)
    if type(part) is tree.Length and part.name not in ALL:
        whole = _part(shell, tree.Parameter(part.name), kind)
        return lambda shell: str(len(whole(shell)))
    if type(part) is tree.BashParameter and not (part.prefix or part.operator) and part.subscript not in EVERY_ELEMENT:
        return by_stages if part.subscript is None else partial(_element, part.name, subscript(shell, part.subscript))
    if type(part) is not tree.Parameter or part.name in ALL:
        return by_stages
    if not part.operator:
        return _lookup(part.name, by_stages)
    operator, known = part.operator, _lookup(part.name, lambda shell: "")
    if operator in ("-", ":-", "+", ":+"):
        return _either(part, text(shell, part.word, kind))
    if operator not in TRIMS:
        return lambda shell: known(shell) or by_stages(shell)
    if isinstance(pattern := _pattern(shell, part.word, False), str):
        trim = patterns.trimmer(operator, pattern)
        return lambda shell: trim(value) if (value := known(shell)) else by_stages(shell)
    return lambda shell: patterns.trim(value, operator, pattern(shell)) if (value := known(shell)) else by_stages(shell)


def _element(name: str, subscript: Text, shell: Shell) -> str:
    if (value := shell.element(name, key := shell.key(name, subscript(shell), must_exist=False))) is None:
        shell.check_unset(f"{name}[{key}]")
    return value or ""


def _either(part: tree.Parameter, other: Text) -> Text:
    name, counts_null, is_default = part.name, part.operator[0] == ":", part.operator[-1] == "-"

    def choose(shell: Shell) -> str:
        value = shell.get(name)
        if value is None or (counts_null and not value):
            return other(shell) if is_default else ""
        return value if is_default else other(shell)

    return choose


def _lookup(name: str, otherwise: Text) -> Text:
    """Compile the reading of a parameter that is set, and is no array and not one that bash computes."""
    if name == "?":
        return lambda shell: shell.get(name) or ""
    if name == "#":
        return lambda shell: str(len(shell.arguments))
    if len(name) == 1 and "1" <= name <= "9":
        index = int(name) - 1
        return lambda shell: shell.arguments[index] if index < len(shell.arguments) else otherwise(shell)
    return lambda shell: otherwise(shell) if (value := shell.variables.get(name)) is None else value


def _joined(codes: list[Text]) -> Text:
    if len(codes) == 1:
        return codes[0]

    def join(shell: Shell) -> str:
        found = ""
        for code in codes:
            found += code(shell)
        return found

    return join


def _flattened(written: Word, kind: Kind) -> _Flat:
    """Take the parts out of double quotes, each with the kind of its literal text."""
    flat: _Flat = []
    for part in written:
        if type(part) is tree.DoubleQuoted:
            flat += _flattened(part.parts or (tree.Quoted(""),), Kind.QUOTED)
        else:
            flat.append((part, Kind.QUOTED if type(part) is tree.Quoted else kind))
    return flat


def _constant(flat: _Flat) -> list[Piece] | None:
    pieces = [Piece(kind, part.text) for part, kind in flat if type(part) is tree.Literal or type(part) is tree.Quoted]
    return pieces if len(pieces) == len(flat) else None


def _is_one_piece(shell: Shell, part: Part, kind: Kind) -> bool:
    """Whether the later stages treat all of a part's text alike. They do not for `$@`, or for `${x:-"a b" c}`."""
    if not isinstance(part, tree.Parameter):
        return type(part) in (tree.Literal, tree.Quoted, tree.Length, tree.Arithmetic, tree.Substitution)
    if type(part) is tree.BashParameter and part.prefix:
        return part.prefix == "#"
    if part.name in ALL or (type(part) is tree.BashParameter and part.subscript in EVERY_ELEMENT):
        return False
    if not part.operator or part.operator[-1] not in "-=?+":
        return True
    is_quoted = kind is Kind.QUOTED and shell.dialect is not ESTHER
    return is_quoted and all(_is_one_piece(shell, *inner) for inner in _flattened(part.word, kind))


def _pieces(shell: Shell, flat: _Flat, values: list[str]) -> list[Piece]:
    expansion = Expansion(shell, (), Kind.WRITTEN)
    for (part, kind), value in zip(flat, values, strict=True):
        expansion.add(part, kind, value)
    return expansion.pieces
