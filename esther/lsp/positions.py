"""Places in a text as an editor counts them: by line, and in the units of its encoding, usually UTF-16."""

from __future__ import annotations

import re
from bisect import bisect_right
from itertools import accumulate

from lsprotocol.types import Position, Range
from pygls.workspace import PositionCodec


class Positions:
    def __init__(self, text: str, codec: PositionCodec) -> None:
        self.text, self.units = text, codec.client_num_units
        self.starts = [0, *[found.end() for found in re.finditer(r"\r\n?|\n", text)]]

    def position(self, offset: int) -> Position:
        line = bisect_right(self.starts, offset) - 1
        return Position(line, self.units(self.text[self.starts[line] : offset]))

    def range(self, start: int, end: int) -> Range:
        return Range(self.position(start), self.position(end))

    def offset(self, position: Position) -> int:
        """A position past the end of its line, or of the text, is at that end."""
        if position.line >= len(self.starts):
            return len(self.text)
        start, *rest = self.starts[position.line : position.line + 2]
        line = self.text[start : rest[0] if rest else None].rstrip("\r\n")
        return start + bisect_right(list(accumulate(map(self.units, line))), position.character)
