"""Says where in saved definitions a failure may have come from.

A script's code carries its places, but saved code must not, or moving a line would change its hash. Its source is
kept beside it, though. So of the definitions that a line reached, those that use the failing function can be shown.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import suppress

from esther.compiler.diagnostics.problems import Problem
from esther.compiler.diagnostics.source import Source, Span
from esther.compiler.syntax.parser import tokens_of
from esther.compiler.typecheck.error_locations import PARTIAL
from esther.session.workspace import Workspace
from store.encoding.entries import ValueName
from store.encoding.objects import Ref
from store.errors import StoreError
from store.model.values import Error

_MOST = 3
_UNNAMED = {
    "Division by zero": ("/", "rem", "mod"),
    "is outside a string": (".[", "charAt"),
    "has no quantiles": ("quantile", "quantiles", "median"),
}
"""The functions behind the messages that do not name one."""


def likely_locations(workspace: Workspace, line: Ref, error: Error) -> list[str]:
    """Return nothing for a failure that is no fault of the code, or that came from another process with its place."""
    first, _, rest = error.message.partition("\n")
    if error.kind not in ("empty", "index", "arithmetic", "argument") or re.search(r"at .+:\d+:\d+$", rest):
        return []
    names = [name for words, its in _UNNAMED.items() if words in first for name in its]
    names += [name for name in re.findall("`(.+?)`", first)[:1] if name in PARTIAL]
    found: list[str] = []
    with suppress(StoreError, Problem):
        for use in _uses(workspace, line, names) if names else ():
            found += [] if use in found else [use]
    return found if len(found) <= _MOST else [*found[:_MOST], f"or in {len(found) - _MOST} more"]


def _uses(workspace: Workspace, line: Ref, names: list[str]) -> Iterator[str]:
    reached = {each.digest for each in workspace.pool.closure([line.digest])}
    for folder in workspace.search_path():
        for key in sorted(folder) if folder is not workspace.library else ():
            entry = folder.get(key)
            if entry and isinstance(entry.meaning, ValueName) and entry.meaning.ref.digest in reached:
                source = Source(entry.source)
                for token in tokens_of(source, workspace.libraries.tables):
                    if (span := Span(source, token.start, token.end)).text in names:
                        text = source.text[span.line_start :].partition("\n")[0].strip()
                        yield f"perhaps in `{key}`, line {span.line}: {text}"
