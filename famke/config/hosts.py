"""The hosts that a home can call: `famke/hosts`, with one on each line.

A line is NAME HOST:PORT KEY, or NAME ssh://[USER@]HOST[:PORT] COMMAND. Everything is checked when it is added
and again when it is read, so no part of an address can be taken for an option of ssh.
"""

import re

import msgspec

from famke.config import keys
from famke.config.files import edit_lines, read_lines
from famke.errors import FamkeError
from famke.wire.protocol import LOCALHOST

FILE = "hosts"
DEFAULT_COMMAND = "famke"
LOOPBACK = "127.0.0.1"

_WORD = r"[A-Za-z0-9_][A-Za-z0-9_.-]{0,200}"
_USER = r"\w[\w.@\\+-]{0,200}\$?"
"""A user's name may be `ann@corp.example` or `CORP\\ann`. As in ssh, the last `@` ends the name."""
_MACHINE = rf"(?P<machine>{_WORD}|\[[0-9A-Fa-f:.]+\])"
_PORT = r"(?P<port>[0-9]{1,5})"


class TcpHost(msgspec.Struct, frozen=True):
    machine: str
    port: int
    key: str

    def __str__(self) -> str:
        return f"{join_address(self.machine, self.port)} {self.key}"


class SshHost(msgspec.Struct, frozen=True):
    machine: str
    port: int | None
    user: str | None
    command: str
    """What the other side's shell must run to get `famke`."""

    def __str__(self) -> str:
        return f"ssh://{f'{self.user}@' if self.user else ''}{join_address(self.machine, self.port)} {self.command}"


Host = TcpHost | SshHost


def parse(address: str, detail: str) -> Host:
    """The detail is a TCP host's key, or an ssh host's command."""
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
    return SshHost(match["machine"].strip("[]"), ssh_port, match["user"], detail.strip() or DEFAULT_COMMAND)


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


def load(home: str) -> dict[str, Host | FamkeError]:
    """A malformed line gives an error for its own host only."""
    hosts: dict[str, Host | FamkeError] = {}
    for line in read_lines(home, FILE):
        name, address, detail, *_ = *line.split(maxsplit=2), "", ""
        try:
            hosts[name] = parse(address, detail)
        except FamkeError as error:
            hosts[name] = FamkeError(f"The entry of the host {name} is wrong. {error}")
    return hosts


def add(home: str, name: str, host: Host) -> None:
    """Add a host, in place of any other of that name."""
    if checked_name(name) == LOCALHOST:
        raise FamkeError(f"The name {LOCALHOST} always means this machine")
    edit_lines(home, FILE, without=name, adding=f"{name} {host}")


def remove(home: str, name: str) -> None:
    if not edit_lines(home, FILE, without=name):
        raise FamkeError(f'There is no host named "{name}"')
