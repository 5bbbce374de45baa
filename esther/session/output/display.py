"""Writes results to standard output, in the format that was asked for."""

from __future__ import annotations

from collections.abc import Callable

from esther.runtime import opaque, show
from esther.system import files
from esther.system.interface import STDOUT, System
from store.model import types
from store.model.notation import show_scheme
from store.model.types import Scheme
from store.model.values import CONS, Thunk, Value, evaluated, force

FORMATS = ("value", "raw", "json", "jsonl", "csv", "csv-unguarded", "dyn")
_BATCH, _LONG = 4096, 200_000


class Display:
    """Output is held back for a moment, so that a result which fails at once prints nothing."""

    def __init__(self, system: System, format_: str) -> None:
        self.system, self.format = system, format_
        self._pieces: list[str] = []
        self._is_mid_line = self._is_flushing = False
        self._written = 0
        self._on_long: Callable[[], None] = lambda: None

    def line(self, text: str) -> None:
        self.emit(text + "\n")
        self.flush()

    def function(self, name: str, value: Value, scheme: Scheme) -> None:
        self.line(f"{name} :: {show_scheme(scheme)}")

    def result(
        self, value: Value, scheme: Scheme, *, typed: bool = True, limit: int | None = None,
        on_long: Callable[[], None] = lambda: None,
    ) -> None:  # fmt: skip
        self._written, self._on_long = 0, on_long
        try:
            self.write((value, value := None)[0], scheme, typed, limit)
        except BaseException:
            self._abandon()
            raise
        finally:
            self._on_long = lambda: None
        self.flush()

    def write(self, value: Value, scheme: Scheme, typed: bool, limit: int | None) -> None:
        if self.format == "raw":
            self._raw((value, value := None)[0], scheme, limit)
        else:
            show.write((value, value := None)[0], self.emit, limit)
            self.emit(f" :: {show_scheme(scheme)}\n" if typed else "\n")

    def _raw(self, value: Value, scheme: Scheme, limit: int | None) -> None:
        if types.array_element(scheme.body):
            from esther.runtime import arrays

            value = arrays.as_list(evaluated(value))
        elif not types.arguments_of(types.LIST, scheme.body):
            self._raw_line((value, value := None)[0], limit)
            return
        count = 0
        while (value := force(value) if type(value) is Thunk else value)[0] is CONS:
            if count == limit:
                self.emit("...\n")
                return
            _, item, value = value
            self._raw_line((item, item := None)[0], limit)
            count += 1

    def _raw_line(self, value: Value, limit: int | None) -> None:
        if type(value) is Thunk:
            value = force(value)
        if isinstance(value, str):
            self.emit(value + "\n")
        elif type(value) is tuple and value[0] is opaque.BYTES:
            self.emit(files.decode(opaque.bytes_of(value)))
        else:
            show.write((value, value := None)[0], self.emit, limit)
            self.emit("\n")

    def emit(self, text: str) -> None:
        self._pieces.append(text)
        if len(self._pieces) > _BATCH:
            self.flush()

    def flush(self) -> None:
        """This is also called from a timer, so that a slow result is seen as it comes."""
        if self._pieces and not self._is_flushing:
            self._is_flushing = True
            try:
                self._written += len(self._pieces)
                if self._written > _LONG:
                    self._on_long()
                text, self._pieces = "".join(self._pieces), []
                self._is_mid_line = not text.endswith("\n")
                files.write_text(self.system, STDOUT, text)
            finally:
                self._is_flushing = False

    def _abandon(self) -> None:
        """Keep the lines that are complete, and end one that has been started."""
        text = "".join(self._pieces)
        if self._is_mid_line:
            text = text if text.endswith("\n") else text + "\n"
        self._pieces = [text[: text.rfind("\n") + 1]] if "\n" in text else []
        self.flush()
