"""Makes the home's hosts agree with an inventory, in one write."""

import os
from collections.abc import Collection
from contextlib import suppress

from famke.admin.ansible import sources
from famke.admin.ansible.entries import Converter
from famke.admin.ansible.model import located
from famke.config import files, hosts
from famke.config.hosts import Entry
from famke.errors import FamkeError

_MOST_LISTED = 12


def run(home: str, path: str) -> tuple[list[str], list[str]]:
    """Return what was done, and what was left out."""
    source = os.path.realpath(path) if os.path.exists(os.path.realpath(path)) else path
    inventory, converter, new = sources.read(path), Converter(), dict[str, Entry]()
    for name, groups, variables in sources.hosts_of(inventory, path):
        with located(f"{path}, host {name}"):
            if entry := converter.entry(name, groups, variables, source):
                new[name] = entry
    if not new:
        raise FamkeError(f"There is no host in {path} that ssh can reach")

    def is_replaced(old: Entry) -> bool:
        """Groups from another inventory must not lead to a different machine of the same name."""
        if old.source in ("", source):
            return old.source == source
        return old.name in new and (old.host != new[old.name].host or not os.path.exists(old.source))

    with files.locked(home):
        before, lines = hosts.load(home), list[Entry]()
        for line in files.read_lines(home, hosts.FILE):
            with suppress(FamkeError):
                lines.append(hosts.read_entry(line))
        hosts.write_ancestors(home, source, sources.ancestors_of(inventory))
        hosts.rewrite(home, new.values(), is_replaced)
        after = hosts.load(home)
    touched = dict.fromkeys([*new, *(old.name for old in lines if old.source == source)])
    changes = {
        "added": [name for name in touched if name not in before],
        "changed": [name for name in touched if name in before and name in after and before[name] != after[name]],
        "removed": [name for name in touched if name not in after],
        "unchanged": [name for name in touched if before.get(name) == after.get(name)],
    }
    others = [old for old in lines if old.name in new and old.source != source]
    notes = {
        "kept the address that `famke host add` gave": {
            old.name for old in others if not old.source and old.host != new[old.name].host
        },
        "replaced what another inventory said of": {old.name for old in others if is_replaced(old)},
        **{f"left out, as their connection is {kind}": names for kind, names in converter.unreachable.items()},
        "left out, as they may be secret": converter.secrets,
        "stored with their templates not filled in": converter.templates,
    }
    done = [f"{verb} {len(names)}: {_listed(names)}" for verb, names in changes.items() if names]
    return done, inventory.notes + [f"{what}: {_listed(sorted(names))}" for what, names in notes.items() if names]


def _listed(names: Collection[str]) -> str:
    more = f" and {len(names) - _MOST_LISTED} more" if len(names) > _MOST_LISTED else ""
    return ", ".join(list(names)[:_MOST_LISTED]) + more
