"""Building the bundle for a target. The kernel runs this as a program, so that its loop never waits for it.

Each of our packages says in its `bundle.toml` what a host needs. A dependency has the version that is installed here.
It is taken from this installation if the target can load that, and else from a wheel that pip fetches once.
"""

import marshal
import os
import re
import shutil
import subprocess
import sys
import tempfile
import tomllib
import zipfile
import zlib
from contextlib import suppress
from fnmatch import translate
from importlib import metadata
from importlib.machinery import SourceFileLoader
from importlib.util import MAGIC_NUMBER, find_spec
from pathlib import Path

import msgspec

from famke.config.installation import SHIPPED_RUNNER, package_roots
from famke.errors import FamkeError
from famke.shipping import installer
from famke.shipping.installer import Files
from famke.shipping.targets import Target
from store import cache

_KEPT_BUNDLES, _KEPT_WHEELS = 8, 64
_PIP_SECONDS = 600
_UNCHECKED = MAGIC_NUMBER + b"\1\0\0\0" + bytes(8)
"""The header of bytecode that Python does not compare with its source (PEP 552)."""
_PROGRAM = '#!/bin/sh\nexec "${{0%/*}}/python" -I -c \'from {} import {} as main; main()\' "$@"\n'


class Contents(msgspec.Struct):
    """What a `bundle.toml` holds."""

    needs: list[str] = []
    leave_out: list[str] = []
    programs: dict[str, str] = {}


def main(runner: str, target: str, path: str) -> None:
    folder = Path(path).parent
    try:
        files = build(runner, msgspec.json.decode(target, type=Target), folder.with_name("wheels"))
        data = installer.name_of(files).encode() + b" " + zlib.compress(marshal.dumps(files), 1)
    except (FamkeError, OSError) as error:
        sys.exit(str(error))
    with suppress(OSError):
        _keep_newest(folder, _KEPT_BUNDLES - 1)
    cache.write(path, data)
    sys.stdout.buffer.write(data)


def build(runner: str, target: Target, wheels: Path) -> Files:
    """Return the files of a copy, by their paths in it."""
    roots = [Path(root) for root in dict.fromkeys(package_roots(runner))]
    lists = [root / "bundle.toml" for root in roots if (root / "bundle.toml").is_file()]
    parts = [msgspec.convert(tomllib.loads(each.read_text("utf-8")), Contents) for each in lists]
    is_left_out = re.compile("|".join(translate(pattern) for part in parts for pattern in part.leave_out)).match
    local = {str(path.relative_to(root.parent)): path for root in roots for path in [root, *root.rglob("*")]}
    files: Files = {}
    own = msgspec.convert(installer.describe_target(), Target)
    for name in sorted({name for part in parts for name in part.needs}):
        try:
            installed = metadata.distribution(name)
        except metadata.PackageNotFoundError:
            raise FamkeError(f"it needs {name}, which is not installed on the caller") from None
        tags = re.findall(r"(?m)^Tag: (\S+)", installed.read_text("WHEEL") or "")
        paths = [each.split(",")[0] for each in (installed.read_text("RECORD") or "").splitlines()]
        if paths and (target == own or any(map(target.loads, tags))):
            local |= {path: Path(str(installed.locate_file(path))) for path in paths}
        else:
            with zipfile.ZipFile(_wheel(name, installed.version, target, wheels)) as wheel:
                paths = [path for path in wheel.namelist() if not path.endswith("/")]
                files |= {path: wheel.read(path) for path in paths if not is_left_out(path)}
        record = next(path for path in paths if path.endswith(".dist-info/RECORD"))
        files[record] = "".join(f"{path},,\n" for path in sorted(paths) if not is_left_out(path)).encode()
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


def _bytecode(name: str, path: Path | None, source: bytes) -> tuple[str, bytes]:
    """The loader takes what Python has already compiled here, if that is up to date."""
    code = SourceFileLoader(name, str(path)).get_code(name) if path else compile(source, name, "exec")
    folder, base = os.path.split(name.removesuffix(".py"))
    cached = os.path.join(folder, "__pycache__", f"{base}.{sys.implementation.cache_tag}.pyc")
    return cached, _UNCHECKED + marshal.dumps(code)


def _wheel(name: str, version: str, target: Target, folder: Path) -> Path:
    def find() -> Path | None:
        for wheel in sorted(folder.glob("*.whl")):
            words = wheel.stem.split("-")
            is_wanted = [words[0].lower(), words[1]] == [name.replace("-", "_"), version]
            if is_wanted and target.loads("-".join(words[-3:])) and _is_intact(wheel):
                return wheel
        return None

    if wheel := find():
        return wheel
    failure = f"it has {target}, for which the caller cannot get {name} {version}"
    folder.mkdir(parents=True, exist_ok=True)
    _keep_newest(folder, _KEPT_WHEELS)
    with tempfile.TemporaryDirectory(dir=folder) as fetched:
        command = [*_pip(failure), "download", "--quiet", "--no-input", "--disable-pip-version-check", "--retries=2"]
        command += ["--no-deps", "--only-binary=:all:", "--implementation=cp", f"--python-version=3.{target.minor}"]
        command += [f"--abi={target.abi}", *(f"--platform={each}" for each in target.platforms())]
        command += ["--dest", fetched, f"{name}=={version}"]
        try:
            done = subprocess.run(command, capture_output=True, text=True, errors="replace", timeout=_PIP_SECONDS)
        except subprocess.TimeoutExpired:
            raise FamkeError(f"{failure}: pip took more than {_PIP_SECONDS} s") from None
        for wheel in Path(fetched).glob("*.whl"):
            wheel.replace(folder / wheel.name)
    if wheel := find():
        return wheel
    said = done.stderr.strip().rpartition("\n")[2].removeprefix("ERROR: ")
    raise FamkeError(f"{failure}. pip says: {said}" if said else failure)


def _pip(failure: str) -> list[str]:
    if find_spec("pip"):
        return [sys.executable, "-m", "pip"]
    if program := shutil.which("pip3"):
        return [program]
    raise FamkeError(f"{failure} without pip")


def _is_intact(wheel: Path) -> bool:
    with suppress(zipfile.BadZipFile, zlib.error, OSError), zipfile.ZipFile(wheel) as archive:
        return archive.testzip() is None
    return False


def _keep_newest(folder: Path, count: int) -> None:
    files = filter(Path.is_file, folder.iterdir())
    for path in sorted(files, key=os.path.getmtime, reverse=True)[count:]:
        path.unlink(missing_ok=True)
