"""JSON, TOML and YAML text to plain Python data, with the line of any fault."""

from __future__ import annotations

import re
from itertools import accumulate
from typing import Any

import msgspec

from esther.lib.data.basics import MAX_NESTING, excerpt, fault
from store.notation import quote

_DECODER = msgspec.json.Decoder()
_STRINGS = re.compile(r'"(?:[^"\\]++|\\.)*+"')
_STEPS = {"[": 1, "{": 1, "]": -1, "}": -1}
_MOST_ALIASED = 10_000_000
_TOO_DEEP = f"it is nested more than {MAX_NESTING} deep"
_UNCLOSED = "the line ends too early\nis a closing quote missing?"
_VAGUE = ("invalid character", "object keys must be strings")
_STRANGERS = {
    r"//|/\*|#": "it cannot have comments",
    r"-?Inf|NaN": "it has no NaN or Infinity",
    r"'": "its strings need double quotes",
}
"""What people put in JSON, by how it starts."""


def _check_nesting(text: str, name: str, first_line: int = 1) -> None:
    """The parsers recurse, some of them in C, so this is done before they run."""
    if text.count("[") + text.count("{") <= MAX_NESTING:
        return
    brackets = re.sub(r"[^][{}]++", "", _STRINGS.sub("", text))
    if max(accumulate(map(_STEPS.__getitem__, brackets)), default=0) > MAX_NESTING:
        depth = 0
        for found in re.finditer(rf"{_STRINGS.pattern}|[][{{}}]", text):
            if (depth := depth + _STEPS.get(found[0], 0)) > MAX_NESTING:
                raise fault(name, first_line + text.count("\n", 0, found.start()), _TOO_DEEP)


def parse_json(text: str, name: str, first_line: int = 1) -> Any:
    _check_nesting(text, name, first_line)
    data = text.encode(errors="surrogatepass")
    try:
        return _DECODER.decode(data)
    except (msgspec.MsgspecError, UnicodeDecodeError) as error:
        place = re.search(r" \(byte (\d+)\)", str(error))
        line = first_line + data.count(b"\n", 0, int(place[1]) if place else len(data.rstrip()))
        cause = str(error).replace(place[0], "") if place else str(error)
        cause = cause.removeprefix("JSON is malformed: ").replace("Input data was truncated", "it ends too early")
        if place and cause in _VAGUE:
            rest = data[int(place[1]) :][:200].decode(errors="replace").partition("\n")[0].rstrip("\r")
            hints = [hint for start, hint in _STRANGERS.items() if re.match(start, rest)]
            cause = "\n".join([f"{cause} at {excerpt(rest)}", *hints]) if rest else _UNCLOSED
        elif not text.strip():
            cause = "it is empty"
        elif text.strip() in ("[", "{"):
            cause += "\nJSON Lines has a whole value on each line; `readJson` reads one that spans lines"
        raise fault(name, line, f"this is not JSON: {cause}") from None


def _unseen(text: str, line: int) -> str:
    """Name a likely cause that does not show in an editor. A parser may notice it only on the next line."""
    near = "\n".join(text.split("\n")[max(line - 2, 0) : line])
    if "\xa0" in near:
        return "\nthere is a no-break space (U+00A0) in or just above this line"
    return "\na line ends in a carriage return alone" if re.search(r"\r[^\n]", near) else ""


def parse_toml(text: str, name: str) -> Any:
    import tomllib

    _check_nesting(text, name)
    try:
        return _checked_depth(tomllib.loads(text), name)
    except ValueError as error:
        place = re.search(r" \(at (?:line (\d+), column \d+|end of document)\)", str(error))
        line = int(place[1]) if place and place[1] else text.rstrip().count("\n") + 1
        cause = str(error)[: place.start() if place else None]
        raise fault(name, line, f"this is not TOML: {cause}{_unseen(text, line)}") from None


def _checked_depth(data: Any, name: str) -> Any:
    level = [data]
    for _ in range(MAX_NESTING + 1):
        level = [
            part
            for each in level
            if type(each) in (dict, list)
            for part in (each.values() if type(each) is dict else each)
        ]
    if level:
        raise fault(name, 1, _TOO_DEEP)
    return data


def parse_yaml(text: str, name: str) -> Any:
    """Several documents give a list. No tag is ever acted on."""
    import yaml

    _check_nesting(text, name)
    if found := re.search(rf"(?:[-?] +){{{MAX_NESTING}}}", text):
        raise fault(name, 1 + text.count("\n", 0, found.start()), _TOO_DEEP)
    try:
        documents = list(yaml.compose_all(text, yaml.BaseLoader))
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        line = mark.line + 1 if mark else text.count("\n", 0, getattr(error, "position", 0)) + 1
        cause = getattr(error, "problem", None) or getattr(error, "reason", "")
        raise fault(name, line, f"this is not YAML: {cause}{_unseen(text, line)}") from None
    converter = _Yaml(name, text)
    converted = [converter.plain(document, 0) for document in documents]
    return converted[0] if len(converted) == 1 else converted


class _Yaml:
    """Reads scalars as YAML 1.2 does, so `no` and `1:30` are text. So is a number with a leading zero."""

    def __init__(self, name: str, text: str) -> None:
        self.name, self.text, self.nodes_left = name, text, min(len(text) * 1000, len(text) + _MOST_ALIASED)

    def plain(self, node: Any, depth: int) -> Any:
        self.nodes_left -= 1
        if depth > MAX_NESTING or self.nodes_left < 0:
            raise fault(
                self.name, node.start_mark.line + 1, _TOO_DEEP if depth > MAX_NESTING else "its aliases repeat too much"
            )
        if node.id == "sequence":
            return [self.plain(item, depth + 1) for item in node.value]
        if node.id == "scalar":
            is_text = node.style or self.text.startswith("!!str", node.start_mark.index)
            return node.value if is_text else _scalar(node.value)
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        for key, value in node.value:
            if key.id != "scalar" or key.value in own:
                cause = (
                    f"the key {quote(key.value)} is given twice" if key.id == "scalar" else "a key is not plain text"
                )
                raise fault(self.name, key.start_mark.line + 1, cause)
            content = self.plain(value, depth + 1)
            sources = content if type(content) is list else [content]
            if key.value == "<<" and all(type(source) is dict for source in sources):
                for source in reversed(sources):
                    merged |= source
            else:
                own[key.value] = content
        return merged | own


def _scalar(text: str) -> Any:
    if text in ("", "~", "null", "Null", "NULL"):
        return None
    if text in ("true", "True", "TRUE", "false", "False", "FALSE"):
        return text[0] in "tT"
    if re.fullmatch(r"-?(?:0|[1-9][0-9]*)|0x[0-9a-fA-F]+|0o[0-7]+", text):
        return int(text, 0)
    if re.fullmatch(r"-?(?:(?:0|[1-9][0-9]*)(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?", text):
        return float(text)
    return {".inf": float("inf"), "-.inf": float("-inf"), ".nan": float("nan")}.get(text.lower(), text)
