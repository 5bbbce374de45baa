"""Chooses the display for `--out` and the terminal. Each is imported only if it is chosen."""

from __future__ import annotations

from esther.effects.context import Context
from esther.session.output.display import Display


def display_for(format_: str, context: Context, *, is_on_screen: bool = False) -> Display:
    if is_on_screen:
        from esther.shell.screen.results import ScreenDisplay

        return ScreenDisplay(context)
    if format_ in ("value", "raw"):
        return Display(context.system, format_)
    if format_ == "dyn":
        from esther.session.output.typed import TypedDisplay

        return TypedDisplay(context)
    from esther.session.output.data import DataDisplay

    return DataDisplay(context.system, format_)
