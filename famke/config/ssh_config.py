"""The aliases of the user's ssh config: the names that a `Host` or `Match host` line spells out.

ssh itself says which files it reads, so `Include`, `-F` in a wrapper and `FAMKE_SSH` all count. A pattern such as
`web*` names no alias, since it would let a misspelt name through. ssh is never told a name that no file has.
"""

import os
import re
import shlex
from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise

from famke.config import files, settings
from famke.errors import FamkeError
from famke.wire.protocol import LOCALHOST

_SECONDS = 3
_READ = re.compile(r"^debug1: Reading configuration data (.*?)\r?$", re.MULTILINE)
_INACTIVE = re.compile(r": Including file (.*) depth \d+ \(parse only\)")
_SECTION = re.compile(r"^[ \t]*(host|match)[ \t=]+(.*)", re.MULTILINE | re.IGNORECASE)
_CRITERIA = ("host", "originalhost")


class SshConfig:
    """What the files said when this was made. Some are included only for certain hosts, so it is for one name."""

    def __init__(self, name: str = LOCALHOST) -> None:
        log, self.problem = _ask_ssh(name)
        paths, inactive = list(dict.fromkeys(_READ.findall(log))), set(_INACTIVE.findall(log))
        folders = {os.path.dirname(path) for path in paths}  # An `Include` may be a pattern.
        self._stamps = {path: files.stamp_of(path) for path in (*paths, *folders)}
        self.texts = {path: _text_of(path) for path in paths}
        self.aliases: set[str] = set()
        self.patterns: set[str] = set()
        self._conditional: set[str] = set()
        for path, text in self.texts.items():
            for word in _host_words(text):
                is_pattern = "*" in word or "?" in word
                (self.patterns if is_pattern else self._conditional if path in inactive else self.aliases).add(word)

    @property
    def is_stale(self) -> bool:
        return any(files.stamp_of(path) != stamp for path, stamp in self._stamps.items())

    def has_alias(self, name: str) -> bool:
        return name in self.aliases or (name in self._conditional and name in SshConfig(name).aliases)


def _ask_ssh(name: str) -> tuple[str, str]:
    """Return the log of an ssh that only evaluates its config, and why that failed, if it did."""
    import subprocess

    command = [*settings.ssh_program(), "-vvv", "-G", "-T", "-oCanonicalizeHostname=no", "--", name]
    try:
        ssh = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, timeout=_SECONDS)
    except subprocess.TimeoutExpired as error:
        return os.fsdecode(error.stderr or b""), f"`ssh -G` gave no answer in {_SECONDS} seconds"
    except OSError:
        return "", ""  # Without ssh there are no aliases.
    log = os.fsdecode(ssh.stderr)
    complaints = [line for line in log.splitlines() if not line.startswith(("debug", "OpenSSH_"))]
    return log, complaints[0] if ssh.returncode and complaints else ""


def _text_of(path: str) -> str:
    with suppress(OSError), open(path, encoding="utf-8", errors="replace") as file:
        return file.read()
    return ""


def _host_words(text: str) -> Iterator[str]:
    for keyword, rest in _SECTION.findall(text):
        try:
            words = shlex.split(re.sub(r"(^|\s)#.*", "", rest))
        except ValueError:
            continue  # ssh reports it.
        if keyword.lower() == "match":
            lists = [after for word, after in pairwise(words) if word.lower() in _CRITERIA]
            words = ",".join(lists).split(",")
        yield from (word for word in words if word and word[0] not in "!-@" and f"!{word}" not in words)


def aliases() -> set[str]:
    """Return them for suggestions, which a bad setting must not break."""
    with suppress(FamkeError):
        return SshConfig().aliases
    return set()
