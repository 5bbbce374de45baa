"""A fresh store for each test. It has over a thousand files, so a store that can be made fresh again is reused."""

import os
import shutil
from contextlib import contextmanager, suppress


class Stores:
    def __init__(self, template):
        self._template, self._spare = template, template.with_name("spare")
        self._fresh = {}

    @contextmanager
    def lend(self, path):
        if self._spare.exists():
            self._spare.rename(path)
        else:
            shutil.copytree(self._template, path, copy_function=shutil.copyfile)
            self._fresh = dict(_survey(path))
        yield
        with suppress(OSError):
            self._take_back(path)

    def _take_back(self, path):
        """What was added is removed. If anything else was touched, the store stays where it is."""
        found = dict(_survey(path))
        if self._fresh.items() <= found.items():
            for name in reversed([name for name in found if name not in self._fresh]):
                (os.rmdir if len(found[name]) == 1 else os.unlink)(f"{path}{name}")
            path.rename(self._spare)


def _survey(root, name=""):
    """Yield each folder's mode, before what it holds, and each file's identity and time of last change."""
    yield name, (os.lstat(f"{root}{name}").st_mode,)
    for entry in list(os.scandir(f"{root}{name}")):
        if entry.is_dir(follow_symlinks=False):
            yield from _survey(root, f"{name}/{entry.name}")
        else:
            status = entry.stat(follow_symlinks=False)
            yield f"{name}/{entry.name}", (status.st_ino, status.st_size, status.st_ctime_ns)
