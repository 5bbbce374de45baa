"""From a host's variables to its entry: how it is reached, and which of the others may be stored."""

import getopt
import json
import os
import re
import shlex

from msgspec.structs import replace

from famke.admin.ansible.model import Encrypted, Variables
from famke.config import hosts
from famke.errors import FamkeError
from famke.wire.protocol import LOCALHOST

_SSH = ("ssh", "smart", "paramiko", "paramiko_ssh")
_SSH_OPTIONS = "46AaCKkqXxYb:B:c:F:I:i:J:l:m:o:p:"
"""Those that say how to reach a host. The others would change what the session does."""
_SECRET = re.compile(
    r"pass(?:word|wd|phrase)|(?:^|[\W_])(?:pass|pwd|secrets?|token|api_?key)(?:$|[\W_])|^vault_|private_key$", re.I
)
_PASSWORD_IN_URL = re.compile(r"://[^/\s:@]*:[^/\s@{]+@")
_TEMPLATE = re.compile(r"\{\{\s*(\w+)\s*\}\}")
_MOST_FILLED = 100_000


class Converter:
    """Gathers the names of what it could not take over."""

    def __init__(self) -> None:
        self.secrets: set[str] = set()
        self.templates: set[str] = set()
        self.unreachable: dict[str, list[str]] = {}
        """Hosts, by their kind of connection."""

    def entry(self, name: str, groups: list[str], variables: Variables, source: str) -> hosts.Entry | None:
        secrets = {key for key, value in variables.items() if _is_secret(key, value)}
        self.secrets |= secrets
        texts = {key: _text(value) for key, value in variables.items() if key not in secrets}
        known = {"inventory_hostname": name, "inventory_hostname_short": name.partition(".")[0]} | texts
        known.setdefault("inventory_dir", source if os.path.isdir(source) else os.path.dirname(source))
        texts = {key: _filled(text, known) for key, text in texts.items() if key != "ansible_group_priority"}

        def take(*keys: str) -> str:
            """As in Ansible, the last of these names wins, which is the older spelling."""
            for key in variables:
                if key != key.lower() and key.lower() in [f"ansible_{each}" for each in keys]:
                    raise FamkeError(f"Its `{key}` must be written `{key.lower()}`, or Ansible ignores it too")
            given = {key: texts.pop(key, "") for key in (f"ansible_{key}" for key in keys) if key in variables}
            key = next((key for key in reversed(given) if given[key] or key in secrets), "")
            if key in secrets or _is_template(given.get(key, "")):
                raise FamkeError(f"Its `{key}` is encrypted, or a template that only Ansible can fill in")
            return given.get(key, "")

        connection = take("connection").removeprefix("ansible.builtin.").removeprefix("ansible.legacy.")
        if connection not in ("", hosts.LOCAL, *_SSH):
            self.unreachable.setdefault(connection, []).append(name)
            return None
        machine, port, user = take("host", "ssh_host") or name, take("port", "ssh_port"), take("user", "ssh_user")
        key = take("private_key_file", "ssh_private_key_file")
        arguments = ["-i", os.path.abspath(os.path.expanduser(key))] if key else []
        arguments += [word for kind in ("", "common_", "extra_") for word in _ssh_options(take(f"ssh_{kind}args"))]
        host: hosts.Host = hosts.LocalHost()
        if connection != hosts.LOCAL and not (name == LOCALHOST and machine in (name, hosts.LOOPBACK) and not port):
            place = hosts.join_address(machine.strip("[]"), None) + (f":{port}" if port else "")
            host = hosts.parse(f"ssh://{user}@{place}" if user else f"ssh://{place}", "")
            host = replace(host, arguments=tuple(arguments))
        self.templates |= {key for key, text in texts.items() if _is_template(text)}
        hosts.check(entry := hosts.Entry(name, host, tuple(groups), texts, source))
        return entry


def _is_secret(name: str, value: object) -> bool:
    if isinstance(value, Encrypted) or _SECRET.search(name):
        return True
    if isinstance(value, dict):
        return any(_is_secret(str(key), item) for key, item in value.items())
    if isinstance(value, list | tuple):
        return any(_is_secret("", item) for item in value)
    return isinstance(value, str) and bool(
        "$ANSIBLE_VAULT;" in value or "PRIVATE KEY-----" in value or _PASSWORD_IN_URL.search(value)
    )


def _text(value: object) -> str:
    if isinstance(value, str | None):
        return value or ""
    return json.dumps(value, ensure_ascii=False, skipkeys=True, default=str)


def _is_template(text: str) -> bool:
    return "{{" in text or "{%" in text


def _filled(text: str, known: dict[str, str]) -> str:
    """Fill in each plain `{{ name }}`. If a template is left over, the text stays as it was."""
    filled = text
    for _ in range(10):
        if sum([len(known.get(name, "")) for name in _TEMPLATE.findall(filled)]) > _MOST_FILLED:
            break
        filled = _TEMPLATE.sub(lambda found: known.get(found[1], found[0]), filled)
        if not _is_template(filled):
            return filled
    return text


def _ssh_options(text: str) -> list[str]:
    try:
        options, others = getopt.getopt(shlex.split(text), _SSH_OPTIONS)
    except (ValueError, getopt.GetoptError) as error:
        raise FamkeError(f"Its arguments for ssh cannot be used: {error}") from None
    if others:
        raise FamkeError(f"Its arguments for ssh cannot be used: {others[0]!r} is no option")
    return [word for flag, value in options for word in ([flag, value] if f"{flag[1]}:" in _SSH_OPTIONS else [flag])]
