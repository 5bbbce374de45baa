"""The YAML form of an inventory, and of the files in `host_vars` and `group_vars`."""

import re

import yaml12
from yaml12 import Yaml

from famke.admin.ansible.model import Encrypted, Inventory, Variables, located
from famke.errors import FamkeError

_MOST_VALUES = 2_000_000
_FAR_INDENTED = re.compile(r"^(?:[-?:]?[ \t]){400}", re.MULTILINE)
_PROPERTY = re.compile(r"""(?<![^\s\[{,])([!&*])([^\s\[\]{},"']+)""")


def parse(text: str) -> object:
    """Return plain data, with text for keys, and with what `<<` merges in."""
    if re.search("[\0\udc80-\udcff]", text):
        raise FamkeError("This is not text in UTF-8")
    if _FAR_INDENTED.search(text):  # The parser recurses without limit.
        raise FamkeError("This is nested too deeply")
    try:
        if "&" in text and "*" in text:  # It also copies what an alias names, so first see how much that would be.
            marks = {"!": "", "&": "!anchor-{}", "*": "!alias-{} 0"}
            _size(yaml12.parse_yaml(_PROPERTY.sub(lambda m: marks[m[1]].format(m[2].encode().hex()), text)), {})
        documents = yaml12.parse_yaml(text, multi=True)
        if len(documents := [each for each in documents if each is not None]) > 1:
            raise FamkeError("This holds several YAML documents, and Ansible takes one")
        return _plain(documents[0]) if documents else None
    except ValueError as error:
        cause = re.sub(r"^YAML parse error: | at byte \d+(?= )", "", str(error)).replace(" line ", " on line ")
        raise FamkeError(f"This is not YAML: {cause}") from None
    except RecursionError:
        raise FamkeError("This is nested too deeply") from None


def _size(node: object, anchors: dict[str, int]) -> int:
    if isinstance(node, Yaml):
        kind, _, name = (node.tag or "").partition("-")
        anchors[name] = anchors.get(name, 1) if kind == "!alias" else _size(node.value, anchors)
        return anchors[name]
    parts = [part for pair in node.items() for part in pair] if isinstance(node, dict) else node
    size = 1 + sum([_size(part, anchors) for part in parts]) if isinstance(parts, list) else 1
    if size > _MOST_VALUES:
        raise FamkeError(f"Its aliases stand for more than {_MOST_VALUES:,} values")
    return size


def _plain(node: object) -> object:
    if isinstance(node, Yaml):
        return Encrypted() if "vault" in (node.tag or "") else _plain(node.value)
    if isinstance(node, list):
        return [_plain(item) for item in node]
    if not isinstance(node, dict):
        return node
    own = {key: _plain(value) for key, value in node.items()}
    merged = own.pop("<<", [])
    inherited = [mapping(each, "`<<`") for each in (merged if isinstance(merged, list) else [merged])]
    return {str(_plain(key)): value for each in (*reversed(inherited), own) for key, value in each.items()}


def mapping(data: object, what: str) -> Variables:
    if not isinstance(data, dict | None):
        raise FamkeError(f"{what} must be a mapping, with `NAME:` on each line")
    return data or {}


def read(inventory: Inventory, path: str, text: str) -> None:
    with located(path):
        groups = mapping(parse(text), "An inventory")
        if isinstance(groups.get("plugin"), str) or "_meta" in groups:
            raise FamkeError("This is a dynamic inventory; import what `ansible-inventory --list --yaml` prints")
        for name, group in groups.items():
            _read_group(inventory, name, group)


def _read_group(inventory: Inventory, name: str, data: object) -> None:
    group = inventory.group(name)
    for key, section in mapping(data, f"The group {name}").items():
        if key not in ("hosts", "children", "vars"):
            raise FamkeError(f"The group {name} has `{key}`, but a group has only `hosts`, `children` and `vars`")
        listed = {section: None} if isinstance(section, str) else mapping(section, f"`{key}` of the group {name}")
        for item, value in listed.items():
            if key == "hosts":
                inventory.add_hosts(item, name, mapping(value, f"The variables of the host {item}"))
            elif key == "children":
                inventory.group(item).parents.add(name)
                _read_group(inventory, item, value)
            else:
                group.variables[item] = value
