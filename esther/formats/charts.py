"""Charts as lines of text. Positions are computed exactly or by halves, so that no finite input overflows."""

from __future__ import annotations

import math
from array import array
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence
from fractions import Fraction
from itertools import groupby, pairwise
from math import isfinite

from esther.effects.context import Context
from esther.runtime.primitive import Lazy
from esther.system import files
from esther.system.interface import STDOUT
from store.model.values import Value, evaluated, iterate

_BRAILLE = 0x2800
_DOTS = ((0x01, 0x08), (0x02, 0x10), (0x04, 0x20), (0x40, 0x80))
"""The bit of each dot of a Braille character, by row and column."""
_EIGHTHS = " ▏▎▍▌▋▊▉"
_MOST_BINS = 20
_Dot = tuple[int, int]
_LOWEST, _TALLEST = 3, 15


def plot(xs: Sequence[float], ys: Sequence[float], width: int, height: int) -> list[str]:
    """Draw finite points, joined by lines if they go from left to right. Each leaves a dot, so no spike is lost."""
    left, right, low, high = min(xs), max(xs), min(ys), max(ys)
    height = 1 if low == high else height | 1
    middle = low / 2 + high / 2
    marks = {0: high, height // 2: 0.0 if abs(middle) < high / 500 else middle, height - 1: low}
    labels = dict(zip(marks, _labels(list(marks.values())), strict=True))
    margin = max(map(len, labels.values()))
    columns = max(2, width - margin - 3)
    canvas = [[0] * columns for _ in range(height)]
    dots: Iterable[_Dot] = (
        (_position(x, left, right, 2 * columns), 4 * height - 1 - _position(y, low, high, 4 * height))
        for x, y in zip(xs, ys, strict=True)
    )
    for across, down in _joined(dots) if left < right and all(a <= b for a, b in pairwise(xs)) else dots:
        canvas[down // 4][across // 2] |= _DOTS[down % 4][across % 2]
    lines = [
        f"{labels.get(row, ''):>{margin}} {'┤' if row in labels else '│'}"
        + "".join([chr(_BRAILLE + bits) if bits else " " for bits in cells]).rstrip()
        for row, cells in enumerate(canvas)
    ]
    first, last = _labels([left, right])
    scale = first.center(columns).rstrip() if left == right else f"{first} {last:>{max(1, columns - len(first) - 1)}}"
    return [*lines, f"{'':{margin}} └{'─' * columns}", f"{'':{margin}}  {scale}"]


def _position(value: float, low: float, high: float, count: int) -> int:
    if low == high:
        return count // 2
    if math.isinf(high - low):
        value, low, high = value / 2, low / 2, high / 2
    return round((value - low) / (high - low) * (count - 1))


def _joined(dots: Iterable[_Dot]) -> Iterator[_Dot]:
    """However many points share a column of dots, they are one stroke."""
    previous: _Dot | None = None
    for across, column in groupby(dots, key=lambda dot: dot[0]):
        downs = [down for _, down in column]
        yield from _between(previous, (across, downs[0])) if previous else ()
        yield from [(across, down) for down in range(min(downs), max(downs) + 1)]
        previous = across, downs[-1]


def _between(start: _Dot, end: _Dot) -> list[_Dot]:
    across, down = end[0] - start[0], end[1] - start[1]
    steps = max(across, abs(down))
    return [(start[0] + round(across * at / steps), start[1] + round(down * at / steps)) for at in range(1, steps + 1)]


def histogram(numbers: Sequence[float], width: int) -> list[str]:
    """Count finite numbers in bins with round edges. A bin holds its lower edge, and not its upper."""
    low, high = min(numbers), max(numbers)
    is_whole = all(number.is_integer() for number in numbers)
    if low == high:
        names, counts = _labels([low]), [len(numbers)]
    else:
        step = _step(Fraction(high) - Fraction(low), len(numbers), is_whole)
        edges = _edges(low, high, step)
        counts = [0] * (len(edges) - 1)
        for number in numbers:
            counts[bisect_right(edges, number) - 1] += 1
        labels = _labels(edges)
        widest = max(map(len, labels))
        ranges = [f"[{start:>{widest}}, {end:>{widest}})" for start, end in pairwise(labels)]
        names = labels[:-1] if is_whole and step == 1 else ranges
    margin, most = max(map(len, names)), max(counts)
    room = max(1, width - margin - len(str(most)) - 4)
    return [
        f"{name:>{margin}} {count:>{len(str(most))}} │{_bar(count, most, room)}"
        for name, count in zip(names, counts, strict=True)
    ]


def _step(span: Fraction, count: int, is_whole: bool) -> Fraction:
    """Return 1, 2 or 5 times a power of ten. A few whole numbers get a bin each."""
    if is_whole and span < _MOST_BINS:
        return Fraction(1)
    least = span / min(_MOST_BINS, max(5, 2 * math.isqrt(count)))
    power = Fraction(10) ** math.floor(math.log10(least.numerator) - math.log10(least.denominator))
    return next(power * factor for factor in (1, 2, 5, 10, 20) if power * factor >= least)


def _edges(low: float, high: float, step: Fraction) -> list[float]:
    """Edges are rounded as the numbers were, so that 0.3 falls in the bin that starts at 0.3."""
    multiples = range(math.floor(Fraction(low) / step), math.floor(Fraction(high) / step) + 4)
    edges = sorted({_rounded(step * each) for each in multiples} | {math.inf})
    return edges[bisect_right(edges, low) - 1 : bisect_right(edges, high) + 1]


def _rounded(number: Fraction) -> float:
    try:
        return float(number)
    except OverflowError:
        return math.inf if number > 0 else -math.inf


def _bar(count: int, most: int, room: int) -> str:
    whole, eighths = divmod(max(bool(count), 8 * room * count // most), 8)
    return ("█" * whole + _EIGHTHS[eighths]).rstrip()


def _labels(numbers: Sequence[float]) -> list[str]:
    """Write numbers with enough digits to tell them apart."""
    for digits in range(4, 18):
        labels = [f"{x + 0.0:.0f}" if x.is_integer() and abs(x) < 1e12 else _short(x, digits) for x in numbers]
        span = max(numbers) - min(numbers) or abs(numbers[0]) / 1e4
        is_close = all(
            x == float(text) or abs(x - float(text)) <= span / 500 for x, text in zip(numbers, labels, strict=True)
        )
        if is_close and len(set(labels)) == len(set(numbers)):
            break
    return labels


def _short(number: float, digits: int) -> str:
    return f"{number:.0f}" if 10**digits <= abs(number) < 1e12 else f"{number:.{digits}g}"


def print_plot(context: Context, points: Lazy) -> None:
    def draw(xs: Sequence[float], ys: Sequence[float], width: int, height: int) -> list[str]:
        return plot(xs, ys, width, max(_LOWEST, min(_TALLEST, height - 6)))

    _print_chart(context, (points, points := None)[0], draw)


def print_histogram(context: Context, points: Lazy) -> None:
    _print_chart(context, (points, points := None)[0], lambda _, ys, width, __: histogram(ys, width))


def _print_chart(
    context: Context, points: Value, draw: Callable[[Sequence[float], Sequence[float], int, int], list[str]]
) -> None:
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
