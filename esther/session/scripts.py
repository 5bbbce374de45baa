"""Finds and reads scripts."""

from __future__ import annotations

import os

from esther.compiler.diagnostics.problems import Problem
from esther.compiler.diagnostics.source import Source, Span
from esther.effects import text_decoding
from esther.system import files
from esther.system.interface import System

SUFFIXES = (".est", ".icl")


def read_script(system: System, path: str) -> Source:
    """Bytes that are not UTF-8 pass through, so an old program's comments do no harm."""
    try:
        data = b"".join(text_decoding.as_utf8(iter([files.read_file(system, path)])))
    except OSError as error:
        raise Problem("unreadable-script", None, name=path, cause=error.strerror) from None
    source = Source(files.decode(data), path)
    if (position := source.text.find("\0")) >= 0:
        raise Problem("binary-script", Span(source, position, position + 1), name=path)
    return source if "\n" in source.text else Source(source.text.replace("\r", "\n"), path)


def scripts_below(top: str, *, skips_unreadable: bool = False) -> list[str]:
    """Hidden files and folders are left out."""

    def refuse(error: OSError) -> None:
        raise Problem("unreadable-script", None, name=error.filename, cause=error.strerror)

    found = []
    for folder, inner, names in os.walk(top, onerror=None if skips_unreadable else refuse):
        inner[:] = sorted([name for name in inner if name[0] != "."])
        found += [os.path.join(folder, name) for name in sorted(names) if name.endswith(SUFFIXES) and name[0] != "."]
    return [os.path.normpath(each) for each in found]
