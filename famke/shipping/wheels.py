"""The wheels for a target that cannot load what is installed here. pip fetches each once, by the user's settings."""

import os
import shutil
import subprocess
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Mapping
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

from famke.errors import FamkeError
from famke.shipping.targets import Target

_KEPT_WHEELS = 64
_PIP_SECONDS = 600


def get(versions: Mapping[str, str], target: Target, folder: Path) -> list[Path]:
    """Return a wheel for each of these packages, at its version."""

    def missing() -> list[str]:
        found.update({name: wheel for name in versions if (wheel := _find(name, versions[name], target, folder))})
        return [f"{name}=={version}" for name, version in versions.items() if name not in found]

    found: dict[str, Path] = {}
    if wanted := missing():
        cause = _fetch(wanted, target, folder)
        if wanted := missing():
            raise FamkeError(f"it has {target}, for which the caller cannot get wheels of {', '.join(wanted)}: {cause}")
        for wheel in found.values():
            wheel.touch()
        keep_newest(folder, _KEPT_WHEELS)
    return list(found.values())


def keep_newest(folder: Path, count: int) -> None:
    with suppress(OSError):
        for path in sorted(filter(Path.is_file, folder.iterdir()), key=os.path.getmtime, reverse=True)[count:]:
            path.unlink()


def _find(name: str, version: str, target: Target, folder: Path) -> Path | None:
    for wheel in sorted(folder.glob("*-*-*-*-*.whl")):
        words = wheel.stem.split("-")
        if (words[0].lower(), words[1]) == (name.replace("-", "_"), version) and target.loads("-".join(words[-3:])):
            with suppress(zipfile.BadZipFile, zlib.error, OSError), zipfile.ZipFile(wheel) as archive:
                if archive.testzip() is None:
                    return wheel
    return None


def _fetch(requirements: list[str], target: Target, folder: Path) -> str:
    """Return why it failed, if it did."""
    command = [sys.executable, "-m", "pip"] if find_spec("pip") else ["pip3"]
    if not shutil.which(command[0]):
        return "it has no pip"
    command += ["download", "--quiet", "--no-input", "--disable-pip-version-check", "--retries=2", "--no-deps"]
    command += ["--only-binary=:all:", "--implementation=cp", f"--python-version=3.{target.minor}"]
    command += [f"--abi={target.abi}", *(f"--platform={each}" for each in target.platforms()), *requirements]
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder) as fetched:
        try:
            done = subprocess.run([*command, "--dest", fetched], capture_output=True, timeout=_PIP_SECONDS)
        except subprocess.TimeoutExpired:
            return f"pip took more than {_PIP_SECONDS} s"
        for wheel in Path(fetched).glob("*.whl"):
            wheel.replace(folder / wheel.name)
    if b"Retrying" in done.stderr:
        return "pip cannot reach its index"
    said = done.stderr.decode(errors="replace").strip().rpartition("\n")[2].removeprefix("ERROR: ")
    return f"pip says: {said}" if said else "pip found none that suit"
