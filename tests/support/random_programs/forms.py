"""Reads `forms.txt`, which explains its own notation."""

import re
from pathlib import Path
from typing import NamedTuple

from support.random_programs.types import parse


class Hole(NamedTuple):
    type: object
    sees: tuple = ()


class Binder(NamedTuple):
    name: str
    kind: str
    type: object
    call: str


class Form(NamedTuple):
    type: object
    parts: list


def read_part(text):
    if binder := re.fullmatch(r"(\w+)(?: = (.+))?([:~!]) (.+)", text):
        name, call, kind, type_ = binder.groups()
        return Binder(name, kind, parse(type_), call)
    type_, _, sees = text.partition("|")
    return Hole(parse(type_), tuple(sees.split()))


def read_form(type_, text):
    return Form(parse(type_), [read_part(part) if at % 2 else part for at, part in enumerate(re.split("[«»]", text))])


def read_sections(text):
    sections = {}
    for entry in re.sub(r"\n {4}(?=\S)", " ", text).replace("\n  |", "\r").split("\n"):
        if entry.startswith("## "):
            forms = sections[entry[3:]] = []
        elif entry and not entry.startswith("//"):
            forms.append(read_form(*entry.replace("\r", "\n").split(" ::= ")))
    return sections


FORMS = read_sections(Path(__file__).with_name("forms.txt").read_text(encoding="utf-8"))
