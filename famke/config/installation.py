"""Which code a kernel runs: the interpreter, the runner, and the source of their packages.

A caller uses only a kernel whose fingerprint equals its own. Nothing here imports the runner.
"""

import hashlib
import os
import sys
from collections.abc import Iterator
from importlib.util import find_spec

import msgspec

from famke.errors import FamkeError

SHIPPED_RUNNER = "famke.runner"


class Installation(msgspec.Struct, frozen=True):
    runner: str
    fingerprint: str
    search_path: tuple[str, ...]


def find_installation(runner: str) -> Installation:
    """Describe the installation that this interpreter would import `runner` from."""
    module, _, function = runner.partition(":")
    if not all(word.isidentifier() for word in (*module.split("."), function)):
        raise FamkeError(f"A runner is named as module:function, not as {runner!r}")
    roots = package_roots(runner)
    facts = (sys.version, os.path.realpath(sys.prefix), runner, [sorted(_stamps(root)) for root in roots])
    # A relative entry would mean another folder to the kernel.
    search_path = [*filter(os.path.isabs, sys.path), *map(os.path.dirname, roots)]
    fingerprint = hashlib.blake2b(ascii(facts).encode(), digest_size=8).hexdigest()
    return Installation(runner, fingerprint, tuple(dict.fromkeys(search_path)))


def package_roots(runner: str) -> list[str]:
    package = runner.partition(":")[0].partition(".")[0]
    return [root for each in ("famke", "store", package) for root in _roots(each)]


def shipped_runner() -> str:
    """Return the runner if this Python is a copy that a caller sent, and else nothing."""
    try:
        with open(os.path.join(sys.prefix, SHIPPED_RUNNER), encoding="utf-8") as file:
            return file.read()
    except OSError:
        return ""


def _roots(package: str) -> list[str]:
    spec = find_spec(package)
    if spec is None:
        raise FamkeError(f"Cannot load the runner: there is no module named {package!r}")
    paths = spec.submodule_search_locations or ([spec.origin] if spec.origin and spec.has_location else [])
    return [os.path.realpath(path) for path in paths]


def _stamps(path: str) -> Iterator[tuple[str, int, int]]:
    """Yield each file's name, size and time: the same test that Python applies to its bytecode cache."""
    try:
        if os.path.isdir(path):
            for name in os.listdir(path):
                if name != "__pycache__" and not name.startswith("."):
                    yield from _stamps(os.path.join(path, name))
        else:
            status = os.stat(path)
            yield path, status.st_size, status.st_mtime_ns
    except OSError:
        return  # What cannot be read cannot be imported either.
