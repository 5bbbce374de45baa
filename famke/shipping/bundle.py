"""Building the bundle for a target. The kernel runs this as a program, so that its loop never waits for it.

Each of our packages says in its `bundle.toml` what a host needs. A dependency has the version that is installed here.
It is taken from this installation if the target can load that, and else from a wheel.
"""

import marshal
import os
import re
import sys
import tomllib
import zipfile
import zlib
from concurrent.futures import ThreadPoolExecutor
from fnmatch import translate
from functools import partial
from importlib import metadata
from importlib.machinery import SourceFileLoader
from importlib.util import MAGIC_NUMBER
from pathlib import Path

import msgspec

from famke.config.installation import SHIPPED_RUNNER, package_roots
from famke.errors import FamkeError
from famke.shipping import installer, wheels
from famke.shipping.installer import Files
from famke.shipping.targets import Target, own_target
from store import cache

_KEPT_BUNDLES = 8
_PIECE_BYTES = 1 << 20
_UNCHECKED = MAGIC_NUMBER + b"\1\0\0\0" + bytes(8)
"""The header of bytecode that Python does not compare with its source (PEP 552)."""
_PROGRAM = """#!/bin/sh
exec "${{0%/*}}/python" -I -c 'import sys; del sys.argv[0]; from {} import {} as main; main()' "$0" "$@"
"""


class Contents(msgspec.Struct):
    """What a `bundle.toml` holds."""

    needs: list[str] = []
    versions: list[str] = []
    leave_out: list[str] = []
    programs: dict[str, str] = {}


def main(runner: str, target: str, path: str) -> None:
    folder = Path(path).parent
    try:
        files = build(runner, msgspec.json.decode(target, type=Target), folder.with_name("wheels"))
        data = installer.name_of(files).encode() + b" " + _packed(files)
    except (FamkeError, OSError) as error:
        sys.exit(str(error))
    wheels.keep_newest(folder, _KEPT_BUNDLES - 1)
    cache.write(path, data)
    sys.stdout.buffer.write(data)


def build(runner: str, target: Target, wheel_folder: Path) -> Files:
    """Return the files of a copy, by their paths in it."""
    roots = [Path(root) for root in dict.fromkeys(package_roots(runner))]
    lists = [root / "bundle.toml" for root in roots if (root / "bundle.toml").is_file()]
    parts = [msgspec.convert(tomllib.loads(each.read_text("utf-8")), Contents) for each in lists]
    is_left_out = re.compile("|".join(translate(pattern) for part in parts for pattern in part.leave_out)).match
    local = {str(path.relative_to(root.parent)): path for root in roots for path in [root, *root.rglob("*")]}
    own = own_target()
    foreign: dict[str, str] = {}
    listings: list[list[str]] = []
    for name in sorted({name for part in parts for name in part.needs}):
        try:
            installed = metadata.distribution(name)
        except metadata.PackageNotFoundError:
            raise FamkeError(f"it needs {name}, which is not installed on the caller") from None
        tags = re.findall(r"(?m)^Tag: (\S+)", installed.read_text("WHEEL") or "")
        paths = [each.split(",")[0] for each in (installed.read_text("RECORD") or "").splitlines()]
        if paths and (target == own or any(map(target.loads, tags))):
            listings.append(paths := [path for path in paths if not is_left_out(path)])
            local |= {path: Path(str(installed.locate_file(path))) for path in paths}
        else:
            foreign[name] = installed.version
    files: Files = {}
    for found in wheels.get(foreign, target, wheel_folder):
        with zipfile.ZipFile(found) as wheel:
            listings.append(paths := [path for path in wheel.namelist() if not (path[-1] == "/" or is_left_out(path))])
            files |= {path: wheel.read(path) for path in paths}
    for paths in listings:  # A host that calls others reads these in its turn.
        record = next(path for path in paths if path.endswith(".dist-info/RECORD"))
        files[record] = "".join(f"{path},,\n" for path in sorted(paths)).encode()
    for ours in (each for part in parts for name in part.versions for each in metadata.distributions(name=name)):
        text = f"Name: {ours.name}\nVersion: {ours.version}\n"
        files[f"{ours.name}-{ours.version}.dist-info/METADATA"] = text.encode()
    local = {name: path for name, path in local.items() if not is_left_out(name) and path.is_file()}
    files = {name: path.read_bytes() for name, path in local.items()} | files
    if target.magic == own.magic:
        files |= dict(_bytecode(name, local.get(name), files[name]) for name in files if name.endswith(".py"))
    programs = {name: entry for part in parts for name, entry in part.programs.items()}
    return (
        {f"lib/python3.{target.minor}{target.flags}/site-packages/{name}": data for name, data in files.items()}
        | {f"bin/{name}": _PROGRAM.format(*entry.split(":")).encode() for name, entry in programs.items()}
        | {SHIPPED_RUNNER: runner.encode()}
    )


def _packed(files: Files) -> bytes:
    """Compressing takes most of the time, so the threads share it."""
    whole = memoryview(marshal.dumps(files))
    pieces = [whole[start : start + _PIECE_BYTES] for start in range(0, len(whole), _PIECE_BYTES)]
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        return b"".join(pool.map(partial(zlib.compress, level=1), pieces))


def _bytecode(name: str, path: Path | None, source: bytes) -> tuple[str, bytes]:
    """The loader takes what Python has already compiled here, if that is up to date."""
    code = SourceFileLoader(name, str(path)).get_code(name) if path else compile(source, name, "exec")
    folder, base = os.path.split(name.removesuffix(".py"))
    cached = os.path.join(folder, "__pycache__", f"{base}.{sys.implementation.cache_tag}.pyc")
    return cached, _UNCHECKED + marshal.dumps(code)
