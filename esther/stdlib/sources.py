"""The libraries' source files, and their compilation to entries."""

from __future__ import annotations

import os
import re
from hashlib import sha256

from esther.compiler.diagnostics.source import Source
from esther.compiler.resolve.environment import Environment, Layer
from esther.compiler.syntax import tree
from esther.compiler.syntax.parser import parse
from esther.compiler.syntax.tables import Tables
from esther.compiler.typecheck.units import check_declarations
from esther.compiler.verifier.objects import Verifier
from store.encoding import files
from store.encoding.entries import Entry, superseding

NAME = "StdEnv"
MODULES = (
    "Base", "Classes", "Functions", "Numbers", "Lists", "Folds", "Sorting", "Data", "Characters", "Text", "Patterns",
    "Actions", "Arrays", "Maps", "Dynamics", "Paths", "Bytes", "Units", "Time", "Files", "Folders", "Machine",
    "Tables", "Reshaping", "Formats", "Web", "Process", "Commands", "Secrets", "Inventory", "Hosts",
    "Ensure", "Services", "Channels", "Jobs", "Parallel", "Charts", "Help",
    "Graphs", "Flows", "FlowTools", "Laws", "Drawing", "Spreading", "Cluster", "Transfer",
)  # fmt: skip
"""Each may use those before it."""


OPTIONAL = {
    "LTr": (
        "Syntax", "Checking", "Writing", "Parsing", "Reading",
        "Trees", "Functions", "Forms", "Contexts",
        "Variables", "Sorts", "Calculus", "Grammar", "Subtyping", "BigStep",
        "Programs", "Matching", "Search",
        "Terms", "Reduction", "Running", "Generating",
        "Clauses", "Prolog", "Latex",
        "Definitions",
    ),
}  # fmt: skip
"""The modules of the libraries that are installed when they are first imported. They may use the standard one."""
_FOLDER = os.path.dirname(__file__)


def read_module(module: str, library: str = NAME) -> bytes:
    """Return a module's source. In an optional library, the string `"#embed FILE"` stands for that file's text."""

    def read(name: str) -> bytes:
        with open(f"{_FOLDER}/{library}/{name}", "rb", buffering=0) as file:
            return file.read()

    def literal(name: bytes) -> bytes:
        text = read(name.decode())
        return b'"%s"' % text.replace(b"\\", rb"\\").replace(b'"', rb"\"").replace(b"\n", rb"\n")

    source = read(f"{module}.est")
    if library == NAME:
        return source
    return re.sub(rb'"#embed (.*?)"', lambda found: literal(found[1]), source)


def fingerprint(library: str = NAME) -> str:
    texts = [bytes([files.VERSION])] + [read_module(module) for module in MODULES]
    return sha256(b"".join(texts + [read_module(each, library) for each in OPTIONAL.get(library, ())])).hexdigest()


def compile_library(
    tables: Tables, verifier: Verifier, library: str = NAME, standard: Layer | None = None
) -> dict[str, Entry]:
    """Return a library's names. Those that start with `_` are private, and left out."""
    entries: dict[str, Entry] = {}
    layers: list[Layer] = [entries] if standard is None else [entries, standard]
    for module in OPTIONAL.get(library, MODULES):
        items = parse(Source(read_module(module, library).decode(), f"{library}/{module}.est"), tables)
        declarations = [item for item in items if isinstance(item, tree.Declaration)]
        assert len(declarations) == len(items), f"{module} holds an expression"
        declared = check_declarations(declarations, Environment(layers, layers[-1], verifier, is_library=True))
        entries |= {key: superseding(entry, entries.get(key)) for key, entry in declared.items()}
    return {key: entry for key, entry in entries.items() if not key.rpartition(" ")[2].startswith("_")}
