"""JSON, TOML and YAML text to plain Python data, with the line of any error."""

from __future__ import annotations

import json
import math
import re
from itertools import accumulate
from typing import Any

import msgspec

from esther.formats.text_io import MAX_NESTING, data_error, excerpt
from store.model import spellings
from store.model.notation import quote

_NUMBER = re.compile(r"-?(?:0|[1-9][0-9]*)(?:\.[0-9]+)?(?:[eE][-+]?[0-9]+)?")
STRING = re.compile(r'"(?:[^"\\]++|\\.)*+"')
_ESCAPED_BYTE = re.compile(r"(\\\\|\\u[dD][89abAB]..\\u)|\\udc[89a-f].")
"""How a byte that is not UTF-8, as in a file's name, is written. Of the two parsers only `json` takes it."""
_ESCAPED_COLON = re.compile(rb"\\u003[aA]")
_TOML_TEXT = re.compile(
    r"""#.*|"{3}(?:[^"\\]++|\\[\s\S]|"(?!""))*+"{0,5}|'{3}(?:[^']++|'(?!''))*+'{0,5}|"(?:[^"\\\n]++|\\.)*+"?|'[^'\n]*+'?"""
)
"""A comment, or a string of any of the four kinds."""
_STEPS = {"[": 1, "{": 1, "]": -1, "}": -1}
TOO_DEEP = f"it is nested more than {MAX_NESTING} deep"
_UNCLOSED = "the line ends too early\nis a closing quote missing?"
_VAGUE = ("invalid character", "object keys must be strings")
_HINTS = {
    r"//|/\*|#": "it cannot have comments",
    r"-?Inf|NaN": "it has no NaN or Infinity",
    r"'": "its strings need double quotes",
}
"""What people put in JSON, by how it starts."""


class JsonNumber(str):
    """The text of a Real in a document. Unlike that of a table's cell, it is written again in JSON."""


class JsonTime(str):
    """Likewise, the text of a Time."""


def with_spelling(number: float, text: str) -> Any:
    """Keep a text that would not be written otherwise, such as `1.10`, `2`, or more digits than a Real has."""
    return number if repr(number) == text or not _NUMBER.fullmatch(text) else spellings.spelt(number, JsonNumber(text))


def _real(text: str) -> Any:
    if repr(number := float(text)) == text:
        return number
    if math.isinf(number) and text[-1].isdigit():
        raise ValueError(f"{excerpt(text)} is too large for a Real")
    return with_spelling(number, text)


_DECODER, _ENCODER = msgspec.json.Decoder(float_hook=_real), msgspec.json.Encoder(enc_hook=float)


def given_twice(key: str) -> str:
    return f"the key {quote(key)} is given twice"


def _check_nesting(text: str, skipped: re.Pattern[str], name: str, first_line: int = 1) -> None:
    """The parsers recurse in C, so this is done before they run. Strings and comments are `skipped`."""
    if text.count("[") + text.count("{") <= MAX_NESTING:
        return
    brackets = re.sub(r"[^][{}]++", "", skipped.sub("", text))
    if max(accumulate(map(_STEPS.__getitem__, brackets)), default=0) > MAX_NESTING:
        depth = 0
        for found in re.finditer(rf"{skipped.pattern}|[][{{}}]", text):
            if (depth := depth + _STEPS.get(found[0], 0)) > MAX_NESTING:
                raise data_error(name, first_line + text.count("\n", 0, found.start()), TOO_DEEP)


def parse_json(text: str, name: str, first_line: int = 1) -> Any:
    _check_nesting(text, STRING, name, first_line)
    data = text.encode(errors="surrogatepass")
    try:
        parsed = _DECODER.decode(data)
    except (msgspec.MsgspecError, UnicodeDecodeError) as error:
        if (masked := _ESCAPED_BYTE.sub(lambda found: found[1] or f"\\{found[0]}", text)) != text:
            parse_json(masked, name, first_line)
            return json.loads(text, parse_float=_real)
        place = re.search(r" \(byte (\d+)\)", str(error))
        line = first_line + data.count(b"\n", 0, int(place[1]) if place else len(data.rstrip()))
        cause = str(error).replace(place[0], "") if place else str(error)
        cause = cause.removeprefix("JSON is malformed: ").replace("Input data was truncated", "it ends too early")
        if place and cause in _VAGUE:
            rest = data[int(place[1]) :][:200].decode(errors="replace").partition("\n")[0].rstrip("\r")
            hints = [hint for start, hint in _HINTS.items() if re.match(start, rest)]
            cause = "\n".join([f"{cause} at {excerpt(rest)}", *hints]) if rest else _UNCLOSED
        elif not text.strip():
            cause = "it is empty"
        elif text.strip() in ("[", "{"):
            cause += "\nJSON Lines has a whole value on each line; `readJson` reads one that spans lines"
        raise data_error(name, line, f"this is not JSON: {cause}") from None
    # A member that was dropped takes its colon with it. Counting is far quicker than looking at each key.
    if data.count(b":") != _ENCODER.encode(parsed).count(b":") or _ESCAPED_COLON.search(data):
        _check_keys(text, name, first_line)
    return parsed


def parse_lines(lines: list[str]) -> list[Any]:
    """Parse a value on each line at once. Return none if any line needs the care of `parse_json`."""
    if any(line.count("[") + line.count("{") > MAX_NESTING for line in lines if len(line) > MAX_NESTING):
        return []
    try:
        parsed, data = list(map(_DECODER.decode, lines)), "".join(lines).encode()
    except (msgspec.MsgspecError, ValueError):
        return []
    return parsed if data.count(b":") == _ENCODER.encode(parsed).count(b":") and not _ESCAPED_COLON.search(data) else []


def _check_keys(text: str, name: str, first_line: int) -> None:
    objects: list[set[str]] = []
    for found in re.finditer(rf"({STRING.pattern})(\s*:)?|[{{}}]", text):
        if found[0] == "{":
            objects.append(set())
        elif found[0] == "}":
            objects.pop()
        elif found[2]:
            if (key := json.loads(found[1])) in objects[-1]:
                raise data_error(name, first_line + text.count("\n", 0, found.start()), given_twice(key))
            objects[-1].add(key)


def invisible_cause(text: str, line: int) -> str:
    """Name a likely cause that does not show in an editor. A parser may notice it only on the next line."""
    near = "\n".join(text.split("\n")[max(line - 2, 0) : line])
    if "\xa0" in near:
        return "\nthere is a no-break space (U+00A0) in or just above this line"
    return "\na line ends in a carriage return alone" if re.search(r"\r[^\n]", near) else ""


def parse_toml(text: str, name: str) -> Any:
    import tomli

    _check_nesting(text, _TOML_TEXT, name)
    bare = _TOML_TEXT.sub(lambda found: "\n" * found[0].count("\n"), text)
    if dotted := re.search(rf"(?<![^=,\n])(?:[^.=,\n]*+\.){{{MAX_NESTING}}}", bare):
        raise data_error(name, bare.count("\n", 0, dotted.start()) + 1, TOO_DEEP)
    try:
        return checked_depth(tomli.loads(text, parse_float=_real), name)
    except ValueError as error:
        place = re.search(r" \(at (?:line (\d+), column \d+|end of document)\)", str(error))
        line = int(place[1]) if place and place[1] else text.rstrip().count("\n") + 1
        cause = str(error)[: place.start() if place else None]
        raise data_error(name, line, f"this is not TOML: {cause}{invisible_cause(text, line)}") from None


def checked_depth(data: Any, name: str) -> Any:
    level = [data]
    for _ in range(MAX_NESTING):
        level = [
            part
            for each in level
            if type(each) in (dict, list)
            for part in (each.values() if type(each) is dict else each)
        ]
    if any(type(each) in (dict, list) for each in level):
        raise data_error(name, 1, TOO_DEEP)
    return data


def parse_yaml(text: str, name: str) -> Any:
    from esther.formats import yaml

    return yaml.parse(text, name)
