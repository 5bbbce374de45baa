"""The few colours that results and errors have. They are the terminal's own, so they suit its theme."""

from __future__ import annotations

from collections.abc import Mapping
from enum import Enum

from msgspec import Struct


class Style(Enum):
    PLAIN = ""
    HEADER = "1"
    FAINT = "2"
    FAILURE = "31"
    MARK = "33"
    TIME = "35"
    NUMBER = "36"


class Palette(Struct, frozen=True):
    has_colour: bool

    @staticmethod
    def of(environment: Mapping[str, str]) -> Palette:
        return Palette(not environment.get("NO_COLOR") and not is_dumb(environment))

    def paint(self, text: str, style: Style) -> str:
        return f"\x1b[{style.value}m{text}\x1b[0m" if self.has_colour and style.value and text else text

    def error(self, text: str) -> str:
        headline, newline, rest = text.partition("\n")
        return self.paint(headline, Style.FAILURE) + newline + rest


def is_dumb(environment: Mapping[str, str]) -> bool:
    return environment.get("TERM", "") in ("", "dumb")
