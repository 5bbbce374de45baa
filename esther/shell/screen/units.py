"""Quantities as people read them."""

from __future__ import annotations

_SIZES = ("KiB", "MiB", "GiB", "TiB", "PiB", "EiB")


def show_size(count: int) -> str:
    """Write a number of bytes as the library's `showSize` does."""
    if count < 0:
        return "-" + show_size(-count)
    if count < 1024:
        return f"{count} B"
    for power, name in enumerate(_SIZES, 1):
        tenths = (10 * count + 1024**power // 2) // 1024**power
        if tenths < 10240 or name == _SIZES[-1]:
            break
    return f"{tenths // 10}.{tenths % 10} {name}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + ("" if count == 1 else "s")
