"""Reads a script."""

from __future__ import annotations

from esther.diagnostics.problems import Problem
from esther.diagnostics.source import Source, Span
from esther.system import files
from esther.system.interface import System


def read_script(system: System, path: str) -> Source:
    """Bytes that are not UTF-8 pass through, so an old program's comments do no harm."""
    try:
        data = files.read_file(system, path)
    except OSError as error:
        raise Problem("unreadable-script", None, name=path, cause=error.strerror) from None
    is_wide = data.startswith((b"\xff\xfe", b"\xfe\xff"))
    source = Source(data.decode("utf-16", "replace") if is_wide else files.decode(data).removeprefix("\ufeff"), path)
    if (position := source.text.find("\0")) >= 0:
        raise Problem("binary-script", Span(source, position, position + 1), name=path)
    return source if "\n" in source.text else Source(source.text.replace("\r", "\n"), path)
