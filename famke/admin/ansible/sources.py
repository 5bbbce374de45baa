"""Finds an inventory's files, and gives each host its groups and variables, in Ansible's order of precedence."""

import graphlib
import os
from collections.abc import Iterator
from contextlib import suppress
from functools import cache

from famke.admin.ansible import ini, yaml
from famke.admin.ansible.model import ALL, UNGROUPED, Inventory, Variables, located
from famke.errors import FamkeError

_YAML = (".yml", ".yaml", ".json")
_IGNORED_FOLDERS = ("host_vars", "group_vars", "vars_plugins")
_IGNORED = ("~", ".pyc", ".pyo", ".swp", ".bak", ".rpm", ".md", ".txt", ".rst", ".orig", ".cfg", ".retry")
_VAULT = "$ANSIBLE_VAULT;"
_MOST_CHARACTERS = 20_000_000


def read(path: str) -> Inventory:
    inventory = Inventory()
    for file in _inventory_files(path):
        text = _text_of(file)
        if text.startswith(_VAULT):
            raise FamkeError(f"{file}: This is encrypted with Ansible Vault")
        if file.endswith(".toml") or (text.startswith("#!") and os.access(file, os.X_OK)):
            raise FamkeError(f"{file}: This is not INI or YAML; import what `ansible-inventory --list --yaml` prints")
        (yaml if _is_yaml(file, text) else ini).read(inventory, file, text)
    return inventory


def _inventory_files(path: str) -> Iterator[str]:
    if not os.path.isdir(path):
        yield path
        return
    for name in sorted(os.listdir(path)):
        if not (name.startswith(".") or name.endswith(_IGNORED) or name in _IGNORED_FOLDERS):
            yield from _inventory_files(os.path.join(path, name))


def _is_yaml(path: str, text: str) -> bool:
    """With no suffix to go by, the first line decides: a line of INI cannot end in a colon."""
    if path.lower().endswith((*_YAML, ".ini")):
        return not path.lower().endswith(".ini")
    first = next((words for line in text.split("\n") if (words := line.split()) and words[0][0] not in "#;"), [""])[0]
    return first.endswith(":") or first.startswith(("---", "{", "%YAML"))


def _text_of(path: str) -> str:
    try:
        with open(path, encoding="utf-8-sig", errors="surrogateescape") as file:
            text = file.read(_MOST_CHARACTERS + 1)
    except OSError as error:
        raise FamkeError(f"Cannot read {path}: {error.strerror}") from None
    if len(text) > _MOST_CHARACTERS:
        raise FamkeError(f"{path}: A file of an inventory may have at most {_MOST_CHARACTERS // 10**6} MB")
    return text


def hosts_of(inventory: Inventory, path: str) -> Iterator[tuple[str, list[str], Variables]]:
    """Yield each host with all the groups above it, and its variables."""
    folder = path if os.path.isdir(path) else os.path.dirname(path)
    depths, ancestors = _hierarchy(inventory)

    @cache
    def beside(kind: str, name: str) -> Variables:
        variables: Variables = {}
        for file in _variable_files(os.path.join(folder, kind, name)):
            if (text := _text_of(file)).startswith(_VAULT):
                inventory.notes.append(f"left out {file}, which is encrypted")
                continue
            with located(file):
                variables |= yaml.mapping(yaml.parse(text), "A file of variables")
        return variables

    def rank(group: str) -> tuple[int, int, str]:
        with suppress(ValueError):
            return depths[group], int(str(inventory.groups[group].variables.get("ansible_group_priority", 1))), group
        raise FamkeError(f"{path}: The `ansible_group_priority` of the group {group} must be a whole number")

    for name, host in inventory.hosts.items():
        groups = {above for group in host.parents for above in ancestors[group]} - {ALL, UNGROUPED}
        order = [ALL, *sorted(groups or ancestors[UNGROUPED] - {ALL}, key=rank)]
        layers = [inventory.groups[group].variables for group in order]
        layers += [*(beside("group_vars", group) for group in order), host.variables, beside("host_vars", name)]
        yield name, sorted(groups), {key: value for layer in layers for key, value in layer.items()}


def ancestors_of(inventory: Inventory) -> dict[str, set[str]]:
    return {group: above - {group, ALL, UNGROUPED} for group, above in _hierarchy(inventory)[1].items()}


def _hierarchy(inventory: Inventory) -> tuple[dict[str, int], dict[str, set[str]]]:
    """Return how far below `all` each group is, and the groups that it is in, with itself."""
    parents = {name: group.parents | ({ALL} - {name}) for name, group in inventory.groups.items()}
    depths, ancestors = dict[str, int](), dict[str, set[str]]()
    try:
        for name in graphlib.TopologicalSorter(parents).static_order():
            depths[name] = max([depths[parent] + 1 for parent in parents[name]], default=0)
            ancestors[name] = {name}.union(*[ancestors[parent] for parent in parents[name]])
    except graphlib.CycleError as error:
        raise FamkeError(f"A group cannot be among its own children: {' > '.join(error.args[1])}") from None
    return depths, ancestors


def _variable_files(stem: str) -> Iterator[str]:
    """The first of NAME, NAME.yml and so on counts. It may be a folder."""
    path = next((stem + suffix for suffix in ("", *_YAML) if os.path.exists(stem + suffix)), None)
    if path is None or not os.path.isdir(path):
        yield from filter(None, [path])
        return
    for name in sorted(os.listdir(path)):
        if not name.startswith(".") and not name.endswith("~") and os.path.splitext(name)[1] in ("", *_YAML):
            yield from _variable_files(os.path.join(path, name))
