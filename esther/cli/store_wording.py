"""How `esther store` words names, versions and faults."""

from __future__ import annotations

import os

from store.encoding.entries import Entry, Fixity, TypeName, ValueName, type_key
from store.encoding.files import TypedFile
from store.errors import Damaged
from store.model import types
from store.model.notation import TypePrinter, show_scheme
from store.names import filenames
from store.names.directory import HISTORY, Store
from store.names.history import Version
from store.upkeep.audit import Fault

_LISTED_USERS = 5
_SOURCE_WIDTH = 100


def signature(key: str, entry: Entry, fixity: Fixity | None) -> str:
    name = key if fixity is None else f"({key}) {fixity}"
    match entry.meaning:
        case ValueName(scheme):
            return f"{name} :: {show_scheme(scheme)}"
        case TypeName(_, arity, body) if not (isinstance(body, types.Con) and key.endswith(type_key(body.name))):
            printer = TypePrinter()
            parameters = [printer.atom(types.Bound(index)) for index in range(arity)]
            return " ".join([name, *parameters, ":==", printer.type(body)])
    return name


def described(key: str, version: Version) -> str:
    return signature(key, TypedFile.open(version.path).entry, filenames.parse(version.file_name)[1])


def explained(kept: Store, fault: Fault) -> str:
    users = [os.path.relpath(path, kept.path) for path in fault.dependents]
    if len(users) > _LISTED_USERS:
        users[_LISTED_USERS:] = [f"and {len(users) - _LISTED_USERS} more"]
    first, *advice = str(fault.error).split("\n")
    if first.startswith(os.path.join(kept.path, HISTORY, "")) and isinstance(fault.error, Damaged):
        advice.append("it is an earlier version: deleting the file loses nothing else")
    return "\n".join([first, *([f"needed by {', '.join(users)}"] if users else []), *advice])


def shortened(line: str) -> str:
    return line if len(line) <= _SOURCE_WIDTH else line[: _SOURCE_WIDTH - 3] + "..."


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def difference(old: str, new: str, old_label: str, new_label: str) -> list[str]:
    import difflib

    return list(difflib.unified_diff(old.splitlines(), new.splitlines(), old_label, new_label, lineterm=""))
