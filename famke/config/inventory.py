"""What a name stands for: a host that was added, an ssh address, an alias of the ssh config, or a group."""

from collections.abc import Iterable, Mapping, Sequence
from fnmatch import fnmatchcase

from famke.config import hosts, ssh_config
from famke.config.hosts import Entry, Host
from famke.config.ssh_config import SshConfig
from famke.errors import FamkeError
from famke.wire.protocol import HOST, LOCALHOST

Entries = Mapping[str, Entry | FamkeError]
"""What `hosts.load` gives."""


def resolve(entries: Entries, name: str, config: SshConfig | None = None) -> Host:
    """Return how a host is reached. The error for an unknown name has `HOST` for this machine."""
    if name in entries:
        return _checked(entries[name]).host
    if name == LOCALHOST:
        return hosts.LocalHost()
    if name.startswith("ssh://"):
        return hosts.parse(name, "")
    if is_group(name):
        raise FamkeError(f'"{name}" is a group, but one host is needed here; `onAll` and `onEach` take groups')
    config = config or SshConfig()
    if config.has_alias(name):
        return hosts.alias(name)
    advice = _suggestion(name, [LOCALHOST, *entries, *config.aliases])
    if f"@{name}" in group_names(entries):
        advice = f'did you mean the group "@{name}"?'
    elif config.problem:
        advice = f"ssh cannot read its config: {config.problem}"
    elif patterns := sorted(each for each in config.patterns if each.strip("*") and fnmatchcase(name, each)):
        advice = f'the pattern `{patterns[0]}` is no alias, so write "ssh://{name}"; {advice}'
    raise FamkeError(f'There is no host named "{name}" on {HOST}; {advice.rstrip("; ") or "`famke host add` adds one"}')


def expand(entries: Entries, names: Sequence[str]) -> list[str]:
    """Put its hosts in the place of each group. A host of a group comes once, however often it is named."""
    members = {name: _members(entries, name) for name in names if is_group(name)}
    grouped = {host for each in members.values() for host in each}
    expanded, seen = [], set()
    for host in (host for name in names for host in members.get(name, [name])):
        if host not in seen:
            expanded.append(host)
            seen |= {host} & grouped
    return expanded


def describe(entries: Entries, name: str) -> list[Entry]:
    """Return the entries of a group's hosts, or of one host."""
    return [
        _checked(entries[host]) if host in entries else Entry(host, resolve(entries, host))
        for host in expand(entries, [name])
    ]


def is_group(name: str) -> bool:
    return name.startswith("@")


def group_names(entries: Entries) -> list[str]:
    groups = {group for entry in entries.values() if isinstance(entry, Entry) for group in entry.groups}
    return [f"@{group}" for group in sorted(groups | {"all"})] if entries else []


def known_hosts(entries: Entries) -> dict[str, str]:
    """Return every name of a single host, with a word on where it is."""
    added = {name: entry.host.address for name, entry in entries.items() if isinstance(entry, Entry)}
    known = dict.fromkeys(ssh_config.aliases(), "ssh alias") | added
    return dict(sorted(known.items())) | {LOCALHOST: "this machine"}


def _members(entries: Entries, name: str) -> list[str]:
    """A line that cannot be read may be that of a member, and a group must not be short of one in silence."""
    group, found = name[1:], []
    for entry in map(_checked, entries.values()):
        if group == "all" or group in (entry.groups or ("ungrouped",)):
            found.append(entry.name)
    if not found:
        advice = _suggestion(name, group_names(entries)) or "`famke host add --group` puts one there"
        raise FamkeError(f'The group "{name}" is empty: no host is in it; {advice}')
    return found


def _checked(entry: Entry | FamkeError) -> Entry:
    if isinstance(entry, FamkeError):
        raise FamkeError(str(entry))
    return entry


def _suggestion(name: str, known: Iterable[str]) -> str:
    import difflib

    by_spelling = {each.lower(): each for each in sorted(known)}
    close = difflib.get_close_matches(name.lower(), by_spelling, n=3)
    return "did you mean " + " or ".join(f'"{by_spelling[each]}"' for each in close) + "?" if close else ""
