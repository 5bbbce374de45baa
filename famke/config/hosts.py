"""The hosts that a home can call: `famke/hosts`, with one on each line.

A line is NAME ADDRESS [OPTION VALUE]... DETAIL. The detail is the key of a host at HOST:PORT, or the command of one at
ssh://[USER@]HOST[:PORT]. A value that is not one plain word is a JSON string. Everything is checked when it is added
and again when it is read, so no part of an address can be taken for an option of ssh.

A host may have a line that was added by hand, and one for each inventory that it was imported from. It has the groups
and variables of them all, and the line that was added by hand has the last word. `famke/groups` has the groups
above each group of an inventory, which a host that was added by hand is in too.
"""

import re
from collections.abc import Callable, Collection, Iterable, Mapping

import msgspec
from msgspec.structs import replace

from famke.config import files, keys
from famke.errors import FamkeError
from famke.wire.protocol import LOCALHOST

FILE = "hosts"
GROUPS_FILE = "groups"
LOOPBACK = "127.0.0.1"
LOCAL = "local"
IMPLICIT_GROUPS = ("all", "ungrouped")

_WORD = r"[A-Za-z0-9_][A-Za-z0-9_.-]{0,200}"
_USER = r"\w[\w.@\\+-]{0,200}\$?"
"""A user's name may be `ann@corp.example` or `CORP\\ann`. As in ssh, the last `@` ends the name."""
_MACHINE = rf"(?P<machine>{_WORD}|\[[0-9A-Fa-f:.]+\])"
_PORT = r"(?P<port>[0-9]{1,5})"
_NOT_TEXT = re.compile("[\0\ud800-\udfff]")
_OPTION = re.compile(r'(--[a-z-]+)\s+("(?:[^"\\]|\\.)*"|\S+)\s*')


class TcpHost(msgspec.Struct, frozen=True):
    machine: str
    port: int
    key: str

    @property
    def address(self) -> str:
        return join_address(self.machine, self.port)

    def __str__(self) -> str:
        return f"{self.address} {self.key}"


class SshHost(msgspec.Struct, frozen=True):
    machine: str
    port: int | None
    user: str | None
    command: str
    """What the other side's shell must run to get `famke`. With none, Esther is sent there."""
    arguments: tuple[str, ...] = ()
    """More options for ssh, such as a key file."""

    @property
    def address(self) -> str:
        return f"ssh://{f'{self.user}@' if self.user else ''}{join_address(self.machine, self.port)}"

    def __str__(self) -> str:
        return " ".join([self.address, *_options("--ssh-arg", self.arguments), self.command]).rstrip()


class LocalHost(msgspec.Struct, frozen=True):
    """Another name for this machine."""

    @property
    def address(self) -> str:
        return LOCAL

    def __str__(self) -> str:
        return LOCAL


Host = TcpHost | SshHost | LocalHost
Ancestors = dict[str, set[str]]
"""The groups that each group of an inventory is in."""


class Entry(msgspec.Struct, frozen=True):
    name: str
    host: Host
    groups: tuple[str, ...] = ()
    variables: Mapping[str, str] = {}
    source: str = ""
    """The inventory that it was imported from."""

    def __post_init__(self) -> None:
        for group in self.groups:
            if not re.fullmatch(r"[\w.-]+", group):
                raise FamkeError(f"A group's name is made of letters, digits, `_`, `.` and `-`, unlike {group!r}")
        for variable in self.variables:
            if not variable or "=" in variable:
                raise FamkeError(f"A variable of a host needs a name without `=`, unlike {variable!r}")
        arguments = self.host.arguments if isinstance(self.host, SshHost) else ()
        if _NOT_TEXT.search(" ".join([*arguments, *self.variables, *self.variables.values(), self.source])):
            raise FamkeError("Variables, paths and options of ssh must be UTF-8 text, with no null character")

    def __str__(self) -> str:
        address, *detail = str(self.host).split(" ", 1)
        options = _options("--group", self.groups) + _options("--var", map("=".join, self.variables.items()))
        return " ".join([self.name, address, *options, *_options("--from", filter(None, [self.source])), *detail])


def _options(option: str, values: Iterable[str]) -> list[str]:
    def spelt(value: str) -> str:
        return value if re.fullmatch(r"[\w@%+=:,./~-]+", value) else msgspec.json.encode(value).decode()

    return [f"{option} {spelt(value)}" for value in values]


def alias(name: str) -> SshHost:
    return SshHost(name, None, None, "")


def parse(address: str, detail: str) -> Host:
    """The detail is a TCP host's key, or an ssh host's command."""
    if address == LOCAL:
        return LocalHost()
    if not address.startswith("ssh://"):
        machine, port = split_address(address)
        if port == 0:
            raise FamkeError(f"The address {address} needs a port other than 0")
        return TcpHost(machine, port, keys.checked(detail))
    from urllib.parse import unquote

    match = re.fullmatch(rf"ssh://(?:(?P<user>{_USER})@)?{_MACHINE}(?::{_PORT})?/?", unquote(address))
    if match is None or not 0 < int(match["port"] or 22) < 65536:
        raise FamkeError(f"An ssh address has the form ssh://[USER@]HOST[:PORT], unlike {address!r}")
    if not detail.isprintable():
        raise FamkeError(f"The command for {address} must be one line")
    ssh_port = int(match["port"]) if match["port"] else None
    return SshHost(match["machine"].strip("[]"), ssh_port, match["user"], detail.strip())


def split_address(address: str) -> tuple[str, int]:
    """Read HOST:PORT. Without a host, it is loopback."""
    match = re.fullmatch(rf"(?:{_MACHINE}?:)?{_PORT}", address)
    if match is None or int(match["port"]) > 65535:
        raise FamkeError(f"An address has the form HOST:PORT, unlike {address!r}")
    return (match["machine"] or LOOPBACK).strip("[]"), int(match["port"])


def join_address(machine: str, port: int | None) -> str:
    return (f"[{machine}]" if ":" in machine else machine) + ("" if port is None else f":{port}")


def checked_name(name: str) -> str:
    if not re.fullmatch(_WORD, name):
        raise FamkeError(f"A host's name is made of letters, digits, `_`, `.` and `-`, unlike {name!r}")
    return name


def read_entry(line: str) -> Entry:
    name, address, rest, *_ = *line.strip().split(maxsplit=2), "", ""
    given: dict[str, list[str]] = {"--group": [], "--var": [], "--ssh-arg": [], "--from": []}
    try:
        position = 0
        while option := _OPTION.match(rest, position):
            if option[1] not in given:
                raise FamkeError(f"There is no option {option[1]}")
            value, position = option[2], option.end()
            given[option[1]].append(msgspec.json.decode(value, type=str) if value.startswith('"') else value)
        host = parse(address, rest[position:])
        if isinstance(host, SshHost):
            host = replace(host, arguments=tuple(given["--ssh-arg"]))
        return Entry(name, host, tuple(given["--group"]), variables_of(given["--var"]), "".join(given["--from"][:1]))
    except (FamkeError, msgspec.DecodeError) as error:
        raise FamkeError(f"The entry of the host {name} is wrong. {error}") from None


def variables_of(settings: Iterable[str]) -> dict[str, str]:
    variables = {}
    for setting in settings:
        name, equals, variables[name] = setting.partition("=")
        if not equals:
            raise FamkeError(f"A variable is given as NAME=VALUE, unlike {setting!r}")
    return variables


def load(home: str) -> dict[str, Entry | FamkeError]:
    """A malformed line gives an error for its own host only."""
    entries: dict[str, Entry | FamkeError] = {}
    own_groups, sources = dict[str, tuple[str, ...]](), set[str]()
    for line in files.read_lines(home, FILE):
        try:
            entry = read_entry(line)
        except FamkeError as error:
            entries[line.split()[0]] = error
            continue
        earlier = entries.get(entry.name)
        entries[entry.name] = _merged(earlier, entry) if isinstance(earlier, Entry) else entry
        sources.add(entry.source)
        if not entry.source:
            own_groups[entry.name] = entry.groups
    inventories = [ancestors for source, ancestors in _read_ancestors(home).items() if source in sources]
    for name, groups in own_groups.items():
        if isinstance(found := entries[name], Entry):
            above = [parent for group in groups for parent in _above(group, inventories)]
            entries[name] = replace(found, groups=tuple(dict.fromkeys([*found.groups, *above])))
    return entries


def _above(group: str, inventories: Iterable[Ancestors]) -> list[str]:
    """Only what the inventories agree on: `web` may be under `staging` in one, and under `prod` in another."""
    answers = [ancestors[group] for ancestors in inventories if group in ancestors]
    return sorted(set.intersection(*answers)) if answers else []


def _read_ancestors(home: str) -> dict[str, Ancestors]:
    try:
        return msgspec.json.decode("".join(files.all_lines(home, GROUPS_FILE)) or "{}", type=dict[str, Ancestors])
    except msgspec.DecodeError:
        raise FamkeError(f"{files.path_of(home, GROUPS_FILE)} is damaged; remove it, and import again") from None


def write_ancestors(home: str, source: str, ancestors: Ancestors) -> None:
    """The caller holds the lock."""
    files.write(home, GROUPS_FILE, msgspec.json.encode(_read_ancestors(home) | {source: ancestors}).decode())


def _merged(*both: Entry) -> Entry:
    weak, strong = sorted(both, key=lambda entry: not entry.source)
    groups = tuple(dict.fromkeys(weak.groups + strong.groups))
    return replace(strong, groups=groups, variables={**weak.variables, **strong.variables})


def check(entry: Entry) -> None:
    """Refuse what must not be added."""
    if checked_name(entry.name) == LOCALHOST and not isinstance(entry.host, LocalHost):
        raise FamkeError(f"The name {LOCALHOST} always means this machine")
    for group in set(entry.groups).intersection(IMPLICIT_GROUPS):
        raise FamkeError(f"The group {group} fills itself, and takes no hosts")


def add(home: str, name: str, host: Host, groups: Iterable[str] = (), variables: Iterable[str] = ()) -> None:
    """Add a host, in place of any other that was added under that name."""
    entry = Entry(
        name, host, tuple(dict.fromkeys(group.removeprefix("@") for group in groups)), variables_of(variables)
    )
    check(entry)
    with files.locked(home):
        rewrite(home, [entry], lambda old: old.name == name and not old.source)


def rewrite(home: str, entries: Collection[Entry], is_replaced: Callable[[Entry], bool]) -> None:
    """Put the entries in the place of their source's old lines, and keep comments. The caller holds the lock."""
    new = {entry.name: str(entry) for entry in entries}
    lines, place, sources = [], None, {entry.source for entry in entries}
    for line in files.all_lines(home, FILE):
        try:
            old = read_entry(line)
            is_dropped, is_own = is_replaced(old), old.source in sources
        except FamkeError:
            is_dropped = is_own = "".join(line.split()[:1]) in new
        if line.lstrip().startswith("#") or not is_dropped:
            lines.append(line)
        elif is_own and place is None:
            place = len(lines)
    place = len(lines) if place is None else place
    lines[place:place] = new.values()
    files.write(home, FILE, "".join(f"{line}\n" for line in lines))


def remove(home: str, name: str) -> None:
    if not files.edit_lines(home, FILE, without=name):
        raise FamkeError(f'There is no host named "{name}"')
