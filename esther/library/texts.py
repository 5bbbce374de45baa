"""Saved definitions as text that can be typed again."""

from __future__ import annotations

import re

from esther.session.saving.links import Links
from esther.session.saving.rechecking import Unit
from store.encoding.entries import Definition, Entry, is_instance_key
from store.names.folders import Name


def unit_text(unit: Unit, known: Links) -> str:
    """Return a definition's doc comment and source, with no newline at the end."""
    names, title = unit.names(known), Name(unit.folder, unit.definition.title)
    entry = known.entry(title if title in names else names[0]) if names else None
    return definition_text(unit.definition, entry) if entry else unit.definition.source


def definition_text(definition: Definition, entry: Entry) -> str:
    """An operator that took its fixity from the one that it replaced is given a line that declares it.

    Of the instances that share a key, only the newest has its doc.
    """
    source, key = definition.source, definition.keys[0]
    if entry.fixity and definition.keys == (definition.title,) and not re.search(r"\)\s*infix[lr]?\b", source):
        is_default = entry.fixity == type(entry.fixity)()
        source = source if is_default else f"({key}) {entry.fixity}\n{source}"
    is_older = is_instance_key(key) and entry.definitions and definition.source != entry.definitions[0].source
    return source if is_older else with_doc(entry.doc, source)


def with_doc(doc: str, source: str) -> str:
    comment = "".join([f"// {line}".rstrip() + "\n" for line in doc.split("\n")]) if doc else ""
    return source if f"\n{comment}" in source else comment + source
