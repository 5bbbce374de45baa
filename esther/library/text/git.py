"""Fetches a git repository into a temporary folder, by the `git` program. Nothing in the repository is run."""

from __future__ import annotations

import os
import re
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager

from store.errors import StoreError

_URL = re.compile(r"(https?|ssh|git|file)://.+|(\w[\w.-]*@)?\w[\w.-]*:(?!:|//).+", re.DOTALL)
_OF_ANOTHER_REPOSITORY = ("GIT_DIR", "GIT_WORK_TREE", "GIT_INDEX_FILE", "GIT_OBJECT_DIRECTORY", "GIT_COMMON_DIR")


def is_repository(given: str) -> bool:
    """Tell whether this is a URL or a bare repository, or has `#REVISION`. A file that has the name comes first."""
    path = given.partition("#")[0]
    if os.path.lexists(given):
        return all(os.path.exists(os.path.join(given, part)) for part in ("HEAD", "objects", "refs"))
    return bool(_URL.fullmatch(path)) or (path != given and (is_repository(path) or os.path.exists(f"{path}/.git")))


def identity(given: str) -> str:
    """Return the same text for each revision and spelling of a repository. It holds no password."""
    url = given if os.path.lexists(given) else given.partition("#")[0]
    url = f"file://{os.path.realpath(url)}" if os.path.lexists(url) else url
    return re.sub(r"://[^/]*@", "://", url).rstrip("/").removesuffix(".git").rstrip("/")


@contextmanager
def checked_out(given: str) -> Iterator[str]:
    url, _, revision = (given, "", "") if os.path.lexists(given) else given.partition("#")
    with tempfile.TemporaryDirectory(prefix="esther-") as temporary:
        top = os.path.realpath(temporary)
        depth = [] if revision or os.path.lexists(url) or url.startswith("http:") else ["--depth=1"]
        cloned = _git("clone", "--quiet", "--no-checkout", "--template=", "--origin=origin", *depth, "--", url, top)
        if cloned.returncode:
            raise StoreError(f"Cannot fetch {identity(given)}\n{cloned.stderr.strip()}")
        os.makedirs(f"{top}/.git/info", exist_ok=True)
        with open(f"{top}/.git/info/attributes", "w") as file:  # These outrank the repository's, which name filters.
            file.write("* -filter -text -ident\n")
        for spelling in (f"origin/{revision}", revision) if revision else ("HEAD",):
            found = _git("-C", top, "rev-parse", "--verify", "--quiet", "--end-of-options", spelling + "^{commit}")
            if not found.returncode:
                break
        else:
            lacking = f"branch, tag or commit `{revision}`" if revision else "default branch: name one, as in URL#main"
            raise StoreError(f"{identity(given)} has no {lacking}")
        if (done := _git("-C", top, "checkout", "--quiet", "--force", "--detach", found.stdout.strip())).returncode:
            raise StoreError(f"Cannot check out {identity(given)}\n{done.stderr.strip()}")
        yield top


def _git(*arguments: str) -> subprocess.CompletedProcess[str]:
    environment = {key: value for key, value in os.environ.items() if key not in _OF_ANOTHER_REPOSITORY}
    environment.setdefault("GIT_ALLOW_PROTOCOL", "file:git:http:https:ssh")
    try:
        return subprocess.run(
            ["git", "-c", f"core.hooksPath={os.devnull}", "-c", "core.fsmonitor=false", *arguments],
            env=environment, stdin=subprocess.DEVNULL, capture_output=True, errors="replace", text=True,
        )  # fmt: skip
    except OSError as error:
        raise StoreError(f"Cannot run `git`, which installing from a repository needs: {error.strerror}") from None
