"""Values as YAML or TOML text. Each is read again, and is refused unless that gives the same data."""

from __future__ import annotations

import json
import os
import re
from contextlib import suppress
from datetime import date, datetime
from typing import Any

from esther.formats import documents, json_writer, text_values
from esther.formats.text_io import data_error
from store.model import types
from store.model.notation import show_type
from store.model.types import Row, Type
from store.model.values import Raised, Value, passes_through

_TEXT_ONLY_IN_YAML_1_2 = re.compile(r"(?i:[yn]|yes|no|on|off|<<|=)|[-+.]?[0-9][-+.:0-9A-Za-z_ ]*")
"""Many programs read YAML 1.1, where these would be truth values, numbers or dates."""


def yaml_text(value: Value, name: str) -> str:
    import yaml12

    data, mark = json.loads(json_writer.to_json(value)), os.urandom(8).hex()

    def marked(data: Any) -> Any:
        """The library puts quotes around text that has a null character."""
        if type(data) is dict:
            return {marked(key): marked(each) for key, each in data.items()}
        if type(data) is list:
            return [marked(each) for each in data]
        return f"{data}\0{mark}" if type(data) is str and _TEXT_ONLY_IN_YAML_1_2.fullmatch(data) else data

    try:
        text = yaml12.format_yaml(marked(data), width=None).replace(f"\\u0000{mark}", "")
    except (ValueError, TypeError) as error:
        raise data_error(name, None, f"this cannot be written as YAML: {error}") from None
    text += "" if text.endswith("\n") else "\n"
    return _checked(text, data, documents.parse_yaml, name)


def toml_text(value: Value, type_: Type, name: str) -> str:
    import tomli_w

    if type(data := json.loads(json_writer.to_json(value))) is not dict:
        cause = f"TOML holds a record, and this has type {show_type(type_)}\nput it in a field, as in: {{rows = ...}}"
        raise data_error(name, None, cause)
    data = _for_toml(data, type_, name)
    return _checked(tomli_w.dumps(data), data, documents.parse_toml, name)


def _for_toml(data: Any, type_: Type, name: str) -> Any:
    """TOML has times, and has no null: a field that is `Nothing` is left out."""
    head, arguments = types.spine(text_values.inside_maybe(type_) or type_)
    if type(data) is dict and isinstance(head, Row):
        fields = dict(head.fields)
        present = {key: each for key, each in data.items() if each is not None}
        return {key: _for_toml(each, fields.get(key, types.HIDDEN), name) for key, each in present.items()}
    inner = arguments[-1] if arguments and not types.is_tuple(head) else types.HIDDEN
    if type(data) is dict:
        return {key: _for_toml(each, inner, name) for key, each in data.items()}
    if type(data) is list:
        return [_for_toml(each, inner, name) for each in data]
    if data is None:
        raise data_error(name, None, "TOML has no null, so only a field of a record can be Nothing")
    if head == types.TIME and not re.search(r"\.[0-9]{7}", data):
        with suppress(ValueError):
            return (date if len(data) == len("2000-01-01") else datetime).fromisoformat(data)
    return data


def _checked(text: str, data: Any, parse: Any, name: str) -> str:
    try:
        if not re.search("[\ud800-\udfff]", text) and parse(text, name) == data:
            return text
    except Raised as error:
        if passes_through(error):
            raise
    raise data_error(name, None, "this would not read back the same, so it is not written\nJSON can hold any text")
