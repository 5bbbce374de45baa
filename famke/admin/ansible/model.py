"""An inventory's hosts and groups as its files give them, and the ranges in hosts' names."""

import math
import re
import string
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import product

import msgspec

from famke.errors import FamkeError

MOST_HOSTS = 10_000
ALL, UNGROUPED = "all", "ungrouped"
Variables = dict[str, object]

_TOO_MANY = f"An inventory may have at most {MOST_HOSTS:,} hosts"
_WITH_PORT = re.compile(r"\[([^][]*:[^][]*:.*|[^][:]+)\]:([0-9]+)|((?:[^][:]|\[[^][]*\])+):([0-9]+)")
"""An IPv6 address goes in brackets before a port. A range has brackets and a colon too."""
_RANGE = re.compile(r"(?:([0-9]{0,18}):([0-9]{1,18})|([a-zA-Z]):([a-zA-Z]))(?::([1-9][0-9]{0,17}))?")


class Encrypted:
    """Stands for a value of Ansible Vault."""


class Node(msgspec.Struct):
    """A host or a group, with the groups that list it."""

    variables: Variables = {}
    parents: set[str] = set()


class Inventory:
    def __init__(self) -> None:
        self.hosts: dict[str, Node] = {}
        self.groups = {ALL: Node(), UNGROUPED: Node()}
        self.notes: list[str] = []
        """What the user must be told was left out."""

    def group(self, name: str) -> Node:
        return self.groups.setdefault(name, Node())

    def add_hosts(self, pattern: str, group: str, variables: Mapping[str, object]) -> None:
        """As in Ansible, a port after a name counts only where the host is first named."""
        found = _WITH_PORT.fullmatch(pattern)
        port = found and (found[2] or found[4])
        for name in _expanded(found[1] or found[3] if found else pattern):
            host = self.hosts.setdefault(name, Node({"ansible_port": port} if port else {}))
            host.parents.add(group)
            host.variables.update(variables)
        if len(self.hosts) > MOST_HOSTS:
            raise FamkeError(_TOO_MANY)


@contextmanager
def located(place: str) -> Iterator[None]:
    try:
        yield
    except FamkeError as error:
        raise FamkeError(f"{place}: {error}") from None


def _expanded(pattern: str) -> Iterator[str]:
    pieces = re.split(r"\[([^][]*)\]", pattern)
    choices = [_range(piece) if position % 2 else [piece] for position, piece in enumerate(pieces)]
    if math.prod(map(len, choices)) > MOST_HOSTS:
        raise FamkeError(_TOO_MANY)
    return map("".join, product(*choices))


def _range(text: str) -> list[str]:
    found = _RANGE.fullmatch(text)
    if found is None:
        raise FamkeError(f"A range looks like [1:9], [01:50:2] or [a:f], unlike [{text}]")
    first, last, step = found[1] or "0", found[2], int(found[5] or 1)
    if found[3]:
        letters = string.ascii_letters
        items = list(letters[letters.index(found[3]) : letters.index(found[4]) + 1 : step])
    else:
        width = len(first) if first.startswith("0") and len(first) > 1 else 0
        if width and len(last) != width:
            raise FamkeError(f"The ends of the range [{text}] must be equally long, as it has leading zeros")
        items = [str(number).zfill(width) for number in range(int(first), int(last) + 1, step)[: MOST_HOSTS + 1]]
    if not items:
        raise FamkeError(f"The range [{text}] ends before it starts")
    return items
