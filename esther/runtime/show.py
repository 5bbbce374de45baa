"""Values as the shell prints them. Text comes out as it is evaluated, and what has been shown can be collected."""

from __future__ import annotations

from collections.abc import Callable

from esther.runtime import command_values, map_trees, opaque
from esther.runtime.integers import show_int
from esther.runtime.world import World
from store.model import spellings, values
from store.model.notation import field_name, quote, show_scheme
from store.model.values import CONS, PAIR, Char, Closure, Dynamic, Error, Thunk, Value, force

PREVIEW = 100
"""How many elements of lists a preview shows."""
_NODES_FOR_ELEMENT = 20
_TEXT, _VALUE, _ARGUMENT, _REST, _REST_OF_ARRAY = range(5)
_CLOSERS = {_REST: "]", _REST_OF_ARRAY: "}"}
_NOT_FINITE = {"inf": "Infinity", "-inf": "-Infinity", "nan": "NaN"}


def show_real(number: float) -> str:
    """Return the shortest text that reads back as the same number."""
    text = repr(number)
    return _NOT_FINITE.get(text, text)


def show(value: Value, limit: int | None = None, *, as_source: bool = False) -> str:
    pieces: list[str] = []
    write((value, value := None)[0], pieces.append, limit, as_source=as_source)
    return "".join(pieces)


def write(value: Value, emit: Callable[[str], None], limit: int | None = None, *, as_source: bool = False) -> bool:
    """With a limit, `...` stands for all after that many elements of lists, or a like amount of other data.

    `Json` is written as JSON, unless `as_source`. Return whether anything was left out.
    """
    is_cut = False
    elements, nodes = (-1, -1) if limit is None else (limit, limit * _NODES_FOR_ELEMENT)
    pending: list[tuple[int, Value]] = [(_VALUE, value)]
    while pending:
        role, value = pending.pop()
        if role == _TEXT:
            emit(value)
            continue
        if nodes == 0:
            emit(f",...{_CLOSERS[role]}" if role in _CLOSERS else "...")
            is_cut = True
            continue
        nodes -= 1
        if type(value) is Thunk:  # To print a failure is not to deal with it.
            value = value.held[0] if value.code is values.watched else force(value)
        opener, rest = (",", role) if role in _CLOSERS else ("[", _REST)
        if type(value) is tuple and value[0].name == "_Array":
            from esther.runtime import arrays

            value = arrays.as_list(value)
            opener, rest = "{# " if as_source else "{", _REST_OF_ARRAY
        if type(value) is tuple and (value[0] is CONS or value[0] is values.NIL[0]):
            if value[0] is not CONS:
                emit(opener.lstrip(",") + _CLOSERS[rest])
            elif elements == 0:
                emit(f"{opener}...{_CLOSERS[rest]}")
                is_cut = True
            else:
                emit(opener)
                elements -= 1
                pending += (rest, value[2]), (_VALUE, value[1])
        elif type(value) in (tuple, dict, Dynamic, Error):
            parts, needs_brackets = (None if as_source else _json_parts(value, role)) or _parts(value)
            pending += reversed([(_TEXT, "("), *parts, (_TEXT, ")")] if needs_brackets and role == _ARGUMENT else parts)
            del parts
        else:
            text = _scalar(value)
            emit(f"({text})" if role == _ARGUMENT and text[0] == "-" else text)
    return is_cut


def _scalar(value: Value) -> str:
    if isinstance(value, str):
        return quote(value, "'" if type(value) is Char else '"')
    if type(value) is float:
        return show_real(value)
    if spellings.kind_of(value) is int:
        return show_int(value)
    return "<function>" if type(value) is Closure else "<world>" if type(value) is World else str(value)


def _json_parts(value: Value, role: int) -> tuple[list[tuple[int, Value]], bool] | None:
    if not (type(value) is dict and "..." in value) and not (type(value) is tuple and value[0].name[:4] == "Json"):
        return None
    from esther.runtime import json_values

    if type(value) is dict:
        return _parts(json_values.members(value))
    if (made_by := value[0]) not in json_values.CONSTRUCTORS:
        return None
    if made_by is json_values.OBJECT:
        return _listed("{", [(f"{quote(key)}: ", item) for key, item in json_values.pairs(value)], ", ", "}"), False
    if made_by in (json_values.NULL, json_values.BOOL):
        return [(_TEXT, str(bool(values.evaluated(value[1]))).lower() if value[1:] else "null")], False
    return [(role, value[1])], False


def _parts(value: Value) -> tuple[list[tuple[int, Value]], bool]:
    """Return what a compound value is written as, and whether it needs brackets as an argument."""
    if type(value) is dict:
        return _listed("{", [(f"{field_name(name)} = ", field) for name, field in value.items()], ", ", "}"), False
    if type(value) is Dynamic:
        return [(_TEXT, "(dynamic "), (_VALUE, value.value), (_TEXT, f" :: {show_scheme(value.scheme)})")], False
    if type(value) is Error:
        return [(_TEXT, f"Error {quote(value.message)}")], True
    made_by, *fields = value
    name = made_by.name
    if name == values.TUPLE:
        return _listed("(", [("", field) for field in fields], ",", ")"), False
    if command_values.is_command(made_by):
        from esther.commands import decoding, notation

        text = notation.sh_text(decoding.decoded(value))
        text = f" {text} " if text.startswith("(") else text  # Or it would read as arithmetic.
        return [(_TEXT, f"$({''.join([c if c.isprintable() else quote(c)[1:-1] for c in text])})")], False
    if made_by is opaque.CHANNEL or made_by is opaque.PROCESS:
        return [
            (_TEXT, "<channel>" if made_by is opaque.CHANNEL else f"<process {quote(values.evaluated(fields[0]))}>")
        ], False
    if made_by is opaque.FLOW:
        return [(_TEXT, "<flow>")], False
    if made_by is opaque.LANGUAGE and (summary := opaque.show_language(value)):
        return [(_TEXT, summary)], False
    if made_by is opaque.TIME:
        return [(_TEXT, opaque.show_time(value))], False
    if made_by is opaque.BYTES:
        return [(_TEXT, opaque.show_bytes(value))], True
    if made_by is map_trees.SET:
        name, fields = (
            "setFromList",
            [values.make_list([node[map_trees.KEY] for node in map_trees.nodes_in_order(fields[0])])],
        )
    elif made_by is map_trees.NODE or made_by is map_trees.LEAF:
        pairs = [(PAIR, node[map_trees.KEY], node[map_trees.VALUE]) for node in map_trees.nodes_in_order(value)]
        name, fields = "fromList", [values.make_list(pairs)]
    parts: list[tuple[int, Value]] = [(_TEXT, name if name[0].isalpha() or name[0] == "_" else f"({name})")]
    for field in fields:
        parts += (_TEXT, " "), (_ARGUMENT, field)
    return parts, bool(fields)


def _listed(opening: str, items: list[tuple[str, Value]], separator: str, closing: str) -> list[tuple[int, Value]]:
    parts: list[tuple[int, Value]] = [(_TEXT, opening)]
    for position, (label, item) in enumerate(items):
        parts += (_TEXT, separator + label if position else label), (_VALUE, item)
    return [*parts, (_TEXT, closing)]
