"""The library's source files, and their compilation to entries."""

from __future__ import annotations

import os
from hashlib import sha256

from esther.diagnostics.source import Source
from esther.resolve.environment import Environment
from esther.syntax import tree
from esther.syntax.parser import parse
from esther.syntax.tables import Tables
from esther.typecheck.units import check_declarations
from store.entries import Entry, superseding
from store.objects import Pool

NAME = "StdEnv"
FOLDER = os.path.join(os.path.dirname(__file__), NAME)
MODULES = (
    "Base", "Classes", "Functions", "Numbers", "Lists", "Folds", "Sorting", "Data", "Characters", "Text", "Patterns",
    "Actions", "Maps", "Dynamics", "Paths", "Bytes", "Units", "Time", "Files", "Folders", "Web", "Machine",
    "Tables", "Formats", "Process", "Commands", "Hosts", "Channels", "Parallel", "Charts", "Help",
    "Graphs", "Flows", "FlowTools", "Laws", "Drawing", "Spreading", "Cluster",
)  # fmt: skip
"""Each may use those before it."""


def read_module(module: str) -> bytes:
    with open(os.path.join(FOLDER, f"{module}.est"), "rb") as file:
        return file.read()


def fingerprint() -> str:
    return sha256(b"".join([read_module(module) for module in MODULES])).hexdigest()


def compile_library(tables: Tables, pool: Pool) -> dict[str, Entry]:
    """Return the library's names. Those that start with `_` are its own business."""
    entries: dict[str, Entry] = {}
    for module in MODULES:
        items = parse(Source(read_module(module).decode(), f"{NAME}/{module}.est"), tables)
        declarations = [item for item in items if isinstance(item, tree.Declaration)]
        assert len(declarations) == len(items), f"{module} holds an expression"
        declared = check_declarations(declarations, Environment([entries], entries, pool, is_library=True))
        entries |= {key: superseding(entry, entries.get(key)) for key, entry in declared.items()}
    return {key: entry for key, entry in entries.items() if not key.rpartition(" ")[2].startswith("_")}
