"""YAML 1.2 text to plain Python data.

The parser gives only finished values: it keeps the last of two equal keys, forgets how a number was spelt, and copies
what an alias names without limit. So it is never shown an alias, and it parses two copies of the text, which have the
same shape. The *values* come from the text nearly as it is. In the *outline* each word is marked with its offset, so
that all scalars stay text and all keys differ, and anchors and aliases have become tags, which the parser reports.
"""

from __future__ import annotations

import math
import re
from typing import Any

import yaml12
from msgspec import Struct
from yaml12 import Yaml

from esther.formats.documents import TOO_DEEP, checked_depth, given_twice, invisible_cause, with_spelling
from esther.formats.text_io import MAX_NESTING, data_error, excerpt
from store.model.values import Raised

_MOST_ALIASED = 10_000_000
_MOST_REPARSED = 50_000_000
_MARK, _STAR = "\uffff", "\ufffe"
"""YAML allows neither character, so they are free to be put in."""
_MARKED = re.compile(f"{_MARK}([0-9]+){_MARK}")
_FORBIDDEN = re.compile(r"[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]|\\(?:u|U0000)(?i:fff[ef])")
_FAR_INDENTED = re.compile(rf"(?<![^\r\n])(?:[-?:]?[ \t]){{{10 * MAX_NESTING}}}")
"""The parser limits the depth of brackets. For blocks it recurses, at most twice for each column."""
_DIRECTIVE = r"(?<![^\r\n])%(?:TAG|YAML)[ \t][^\r\n*]*"
_KEY_END = re.compile(rf"({_DIRECTIVE})|(?<=[0-9<])(?=[ \t]*:\s)", re.ASCII)
"""Of the keys that the parser would take for the same, though both count: `3.1` and `3.10`, or `<<` and `<<`."""
_LETTERS = r"""[^-\s?:,\[\]{}#&*!|>'"%@`\\.]++"""
_TOKEN = re.compile(
    rf"""(?P<word>{_LETTERS}(?:[-.\ ]{_LETTERS})*+
            | (?<![^\r\n])[ \t]*+(?P<quote>["'])[^\w\r\n"'\\*&!]*+(?=(?P=quote)[ \t]*:\s))
        | (?P<property>!<[^\s>"'\\]*+> | [!&*](?:[^\s,\[\]{{}}"'\\:]|:(?=[^\s,\[\]{{}}]))*+)
        | {_DIRECTIVE} | (?<!\S)[|>][-+0-9]*+(?!\S)""",
    re.VERBOSE | re.ASCII,
)
"""A word or a quoted key without letters; a tag, anchor or alias; or what must stay as it is. Inside a string or a
comment each of these is mere text, before and after it is replaced."""
_INTEGER = re.compile(r"[-+]?(?:[0-9]+|0x[0-9a-fA-F]+|0o[0-7]+)")


def parse(text: str, name: str) -> Any:
    """Several documents give a list."""
    reader = _Reader(text, name)
    if found := _FORBIDDEN.search(text):
        raise reader.data_error(f"this is not YAML: it holds {excerpt(found[0])}", found.start())
    if found := _FAR_INDENTED.search(text):
        raise reader.data_error(TOO_DEEP, found.start())
    values = reader.parsed(_KEY_END.sub(lambda end: end[1] or f"{_MARK}{end.start()}{_MARK}", text.replace("*", _STAR)))
    outlines = reader.parsed(_TOKEN.sub(_outlined, text))
    documents = [reader.document(*pair) for pair in reader.paired(outlines, values)]
    return documents[0] if len(documents) == 1 else documents


def _documents(text: str) -> list[Any]:
    """People put a closing bracket right below its key, and YAML wants it further in. A refused one is moved."""
    moved = reparsed = 0
    while True:
        try:
            return yaml12.parse_yaml(text, multi=True)
        except ValueError as error:
            found = re.search(r": invalid indentation at byte \d+ line (\d+)", str(error))
            if found is None or (line := int(found[1])) <= moved or (reparsed := reparsed + len(text)) > _MOST_REPARSED:
                raise
            moved, lines = line, text.encode().splitlines(keepends=True)
            if not b"".join(lines[line - 1 : line]).lstrip(b" ").startswith((b"]", b"}")):
                raise
            text = b"".join([*lines[: line - 1], b" ", *lines[line - 1 :]]).decode()


def _outlined(token: re.Match[str]) -> str:
    if token["word"]:
        return f"{token[0]}{_MARK}{token.end()}{_MARK}"
    if token["property"]:
        return {"!": "&{}", "&": "!at-{}", "*": "!at-{} alias"}[token[0][0]].format(token.start())
    return token[0]


def _restored(text: str) -> str:
    return text if text.isascii() else _MARKED.sub("", text).replace(_STAR, "*")


def _untagged(node: Any) -> Any:
    while type(node) is Yaml:
        node = node.value
    return node


class _Node(Struct, frozen=True):
    data: Any
    spelling: str | None = None
    """The text of a scalar, which is what counts in a key."""


class _Reader:
    def __init__(self, text: str, name: str) -> None:
        self.text, self.name = text, name
        self.offset = self.count = 0
        """Where the last word seen ends, and how many values there are so far, with the aliases expanded."""
        self.most = min(len(text) * 1000, len(text) + _MOST_ALIASED)
        self.anchors: dict[str, tuple[_Node, int]] = {}

    def data_error(self, cause: str, offset: int | None = None) -> Raised:
        before = self.text[: self.offset if offset is None else offset]
        return data_error(self.name, len(re.findall(r"\r\n?|\n", before)) + 1, cause)

    def parsed(self, text: str) -> list[Any]:
        try:
            return _documents(text)
        except ValueError as error:
            found = re.fullmatch(r"YAML parse error: (.*) at byte \d+ line (\d+) column \d+", str(error), re.DOTALL)
            if found is None:
                raise data_error(
                    self.name, None, "this is not YAML: a value is not of the type that its tag says"
                ) from None
            line, cause = int(found[2]), f"this is not YAML: {_restored(found[1])}"
            cause = TOO_DEEP if "recursion limit" in cause else cause + invisible_cause(self.text, line)
            raise data_error(self.name, line, cause) from None

    def paired(self, outline: Any, value: Any) -> list[tuple[Any, Any]]:
        if type(outline) is not type(value) or len(outline) != len(value):
            raise self.data_error("this is not YAML: text with `&`, `*` or `!` in it may need quotes")
        return list(zip(*([outline.items(), value.items()] if type(value) is dict else [outline, value]), strict=True))

    def document(self, outline: Any, value: Any) -> Any:
        self.anchors = {}
        data = self.node(outline, value, 0).data
        return checked_depth(data, self.name) if self.anchors else data

    def node(self, outline: Any, value: Any, depth: int) -> _Node:
        tag = re.search(r"at-([0-9]+)\D*\Z", outline.tag or "") if type(outline) is Yaml else None
        if tag is None:
            return self.content(_untagged(outline), _untagged(value), depth)
        self.offset, count = int(tag[1]), self.count
        token = _TOKEN.match(self.text, self.offset)
        assert token is not None
        name = token[0][1:]
        if token[0].startswith("&"):
            if self.text.startswith((":", "'", '"', "\\"), token.end()):
                raise self.data_error("the name of an anchor cannot end in a colon, or hold a quote or a backslash")
            node = self.content(_untagged(outline), _untagged(value), depth)
            self.anchors[name] = node, self.count - count
            return node
        if name not in self.anchors or outline.value != "alias":
            hint = "text that starts with `*` needs quotes"
            raise self.data_error(f"this is not YAML: {excerpt(token[0])} is no alias of an earlier value\n{hint}")
        node, size = self.anchors[name]
        self.count += size
        if self.count > self.most:
            raise self.data_error("its aliases repeat too much")
        return node

    def content(self, outline: Any, value: Any, depth: int) -> _Node:
        self.count += 1
        if type(value) not in (list, dict) and type(outline) not in (list, dict):
            return self.scalar(outline or "", value)
        if depth >= MAX_NESTING:
            raise self.data_error(TOO_DEEP)
        if type(outline) is dict:
            return _Node(self.mapping(outline, value, depth + 1))
        return _Node([self.node(*pair, depth + 1).data for pair in self.paired(outline, value)])

    def scalar(self, outline: str, value: Any) -> _Node:
        """A number with a leading zero is text, and so is one that is too large for a Real."""
        if mark := _MARKED.search(outline):
            self.offset = int(mark[1])
        if type(value) is str and not self.is_long_hexadecimal(value):
            return _Node(text := _restored(value), text)
        spelling = _restored(outline)
        if re.match("[-+]?0[0-9]", spelling):
            value = spelling
        elif _INTEGER.fullmatch(spelling):
            value = int(spelling, 0)
        elif type(value) is float:
            value = spelling if math.isinf(value) and spelling[-1].isdigit() else with_spelling(value, spelling)
        return _Node(value, spelling)

    def is_long_hexadecimal(self, value: str) -> bool:
        """The parser leaves one of over 63 bits as text. What comes before it shows whether it is in quotes."""
        if not (value.startswith("0x") and _INTEGER.fullmatch(value)):
            return False
        start = self.offset - len(value)
        return re.search(r"(?:[:,\[]|\s-|&\S+) *\Z", "\n" + self.text[max(start - 80, 0) : start]) is not None

    def mapping(self, outline: dict[Any, Any], value: Any, depth: int) -> dict[str, Any]:
        if type(value) is dict and len(value) < len(outline):
            raise self.repeated_key(outline)
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        for (key_outline, item_outline), (key_value, item_value) in self.paired(outline, value):
            key = self.node(key_outline, key_value, depth).spelling
            if key is None or key in own:
                raise self.data_error("a key is not plain text" if key is None else given_twice(key))
            is_merge = key == "<<" and not self.text.startswith(("'", '"'), self.offset)
            item = self.node(item_outline, item_value, depth).data
            sources = item if type(item) is list else [item]
            if is_merge and all(type(source) is dict for source in sources):
                for source in reversed(sources):
                    merged |= source
            else:
                own[key] = item
        return merged | own

    def repeated_key(self, outline: dict[Any, Any]) -> Raised:
        seen = set()
        for key in map(str, map(_untagged, outline)):
            if (place := re.search(rf"(?:{_MARK}|!at-|&)([0-9]+)", key)) is not None:
                self.offset = int(place[1])
            key = re.sub(r"(?:!at-|&)([0-9]+)(?: alias)?", self.original, key)
            if (key := _restored(key)) in seen:
                return self.data_error(given_twice(key))
            seen.add(key)
        return self.data_error("two keys of this mapping have the same value")

    def original(self, replaced: re.Match[str]) -> str:
        token = _TOKEN.match(self.text, int(replaced[1]))
        return token[0] if token else replaced[0]
