"""The named groups of a regular expression, as the fields of a record."""

from __future__ import annotations

from functools import lru_cache

from esther.compiler.codegen.linker import Linker
from esther.formats import text_values
from esther.formats.text_io import excerpt
from esther.stdlib.primitives.regexes import compiled
from store.encoding.objects import Pool
from store.model.notation import show_type
from store.model.types import HIDDEN, Row, Type
from store.model.values import JUST, NOTHING, Value, failure

_ABSENT = ("", "-")
"""How logs write that there is no value."""


@lru_cache(maxsize=64)
def _fields(pool: Pool, type_: Type, pattern: str) -> list[tuple[str, bool, text_values.Parser]]:
    """Return each field's name, whether it is a `Maybe`, and how it is read."""
    if not isinstance(row := Row(()) if type_ == HIDDEN else type_, Row):
        raise failure("type", f"A match is a record, and cannot be read as {show_type(type_)}")
    fields = []
    for name, field in row.fields:
        if name not in compiled(pattern).groupindex:
            raise failure("pattern", f"The regular expression has no group `{name}`\nname one with (?P<{name}>...)")
        inner = text_values.inside_maybe(field)
        if (parser := text_values.parser_for(pool, inner or field)) is None:
            raise failure("type", f"The group `{name}` cannot be read as {show_type(field)}")
        fields.append((name, inner is not None, parser))
    return fields


def parse(linker: Linker, code: Type, pattern: str, text: str) -> Value:
    fields, record = _fields(linker.pool, code, pattern), dict[str, Value]()
    if (found := compiled(pattern).search(text)) is None:
        return NOTHING
    for name, is_optional, parser in fields:
        group = found[name] or ""
        if is_optional and group in _ABSENT:
            record[name] = NOTHING
        elif (value := parser.read(group)) is None:
            cause = f"{excerpt(group)} in the group `{name}` is not {parser.wanted}"
            raise failure("data", f"{cause}\nthe text is {excerpt(text)}")
        else:
            record[name] = (JUST, value) if is_optional else value
    return JUST, record
