"""Drawing numbers on standard output, as large as suits the terminal."""

from __future__ import annotations

from array import array
from collections.abc import Callable, Sequence
from math import isfinite

from esther.effects.context import Context
from esther.formats import charts
from esther.runtime.primitive import action, lazy
from esther.system import files
from esther.system.interface import STDOUT
from store.model.values import UNIT, Value, evaluated, iterate

_LOWEST, _TALLEST = 3, 15


@lazy(0)
@action
def plot(context: Context, points: Value) -> Value:
    def draw(xs: Sequence[float], ys: Sequence[float], width: int, height: int) -> list[str]:
        return charts.plot(xs, ys, width, max(_LOWEST, min(_TALLEST, height - 6)))

    return _chart(context, (points, points := None)[0], draw)


@lazy(0)
@action
def histogram(context: Context, points: Value) -> Value:
    return _chart(context, (points, points := None)[0], lambda _, ys, width, __: charts.histogram(ys, width))


def _chart(
    context: Context, points: Value, draw: Callable[[Sequence[float], Sequence[float], int, int], list[str]]
) -> Value:
    xs, ys, left_out = array("d"), array("d"), 0
    for point in iterate((points, points := None)[0]):
        x, y = evaluated(point[1]), evaluated(point[2])
        if isfinite(x) and isfinite(y):
            xs.append(x)
            ys.append(y)
        else:
            left_out += 1
    width, height = context.system.terminal.size(STDOUT)
    lines = draw(xs, ys, width, height) if ys else ["(nothing to draw)"]
    if left_out:
        lines.append(f"({left_out:,} left out: missing, infinite or not a number)")
    files.write_text(context.system, STDOUT, "".join([line + "\n" for line in lines]))
    return UNIT
