"""The INI form of an inventory."""

import ast
import re
import shlex
import warnings

from famke.admin.ansible.model import UNGROUPED, Inventory, located
from famke.errors import FamkeError

_SECTION = re.compile(r"\[([^:\]\s]+)(?::(\w+))?\]\s*(?:[#;].*)?")
_CHILD = re.compile(r"([^:\]\s]+?)(?:\s*#.*|\s+;.*)?")


def read(inventory: Inventory, path: str, text: str) -> None:
    """No error quotes a line, as it may hold a password."""
    group, kind = UNGROUPED, "hosts"
    declared, used = set(inventory.groups), dict[str, str]()
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        if not line or line[0] in "#;":
            continue
        with located(place := f"{path}, line {number}"):
            if re.search("[\0\udc80-\udcff]", line):
                raise FamkeError("This is not text in UTF-8")
            if section := _SECTION.fullmatch(line):
                group, kind = section[1], section[2] or "hosts"
                if kind not in ("hosts", "vars", "children"):
                    raise FamkeError(f"A section is [{group}], [{group}:vars] or [{group}:children], not :{kind}")
                inventory.group(group)
                used.setdefault(group, place)
                declared |= set() if kind == "vars" else {group}
            elif line.startswith("[") and (line.endswith("]") or "]" not in line):
                raise FamkeError("A section is a group's name in brackets, with no spaces")
            elif kind == "hosts":
                pattern, *settings = _words(line)
                inventory.add_hosts(pattern, group, dict(map(_setting, settings)))
            elif kind == "vars":
                inventory.group(group).variables.update([_setting(line)])
            elif child := _CHILD.fullmatch(line):
                inventory.group(child[1]).parents.add(group)
                used.setdefault(child[1], place)
            else:
                raise FamkeError(f"Each line of [{group}:children] is the name of one group")
    for name, place in used.items():
        if name not in declared:
            raise FamkeError(f"{place}: There is no group {name}; a section [{name}] would make one")


def _words(line: str) -> list[str]:
    try:
        words = shlex.split(line, comments=True)
    except ValueError as error:
        raise FamkeError(str(error)) from None
    return words[: words.index(";", 1)] if ";" in words[1:] else words


def _setting(text: str) -> tuple[str, object]:
    """Ansible reads a value as a literal of Python if it can. A number keeps its spelling here."""
    name, equals, value = map(str.strip, text.partition("="))
    if not (name and equals):
        raise FamkeError("A variable is given as NAME=VALUE, and a value with spaces needs quotes")
    try:
        with warnings.catch_warnings(action="ignore"):
            literal = ast.literal_eval(tree := ast.parse(value, mode="eval"))
    except (ValueError, TypeError, SyntaxError, MemoryError, RecursionError):
        return name, value
    return name, literal if isinstance(literal, str | list | tuple | dict) else ast.get_source_segment(value, tree.body)
