"""The calls on paths in a dry run. Each goes to the overlay, and a change is then reported."""

from __future__ import annotations

import errno
import os
import stat
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

from esther.system.dryrun.inodes import Node
from esther.system.dryrun.reports import shown, written
from esther.system.files import read_file, refusal

if TYPE_CHECKING:
    from esther.system.dryrun.system import SimulatedSystem


class SimulatedPaths:
    """The half of `Files` that the host and its simulated processes share. Each has descriptors of its own."""

    def __init__(self, system: SimulatedSystem) -> None:
        self._call_on, self._report, self._permissions = system.call_on, system.report, system.permissions
        self._disk, self._overlay, self._resolver = system.disk, system.overlay, system.resolver

    def write_store(self, write: Callable[[], object], saved: Iterable[str] = ()) -> bool:
        for name in saved:
            self._report(f"save `{name}` (it lasts for this shell only)")
        return False

    def preview(self, path: str, new: bytes | None) -> None:
        from esther.system.dryrun import diffs

        old = None
        with suppress(FileNotFoundError), self._call_on(path):
            node = self._resolver.find(path)
            if new is None and not (node.mode & stat.S_IROTH and self.access(path, os.R_OK)):
                return  # To remove a secret is no reason to show it.
            if node.origin and node.is_kernel_file:  # Its size says nothing.
                old = read_file(self._disk.below, node.origin)
            else:
                old = self._disk.peek(node, 0, diffs.MOST_BYTES + 1)
        self._report(*diffs.diff(path, old, new))

    def stat(self, path: str, *, follow: bool = True) -> os.stat_result:
        with self._call_on(path):
            return self._disk.status(self._resolver.find(path, follow=follow))

    def access(self, path: str, mode: int) -> bool:
        try:
            self._permissions.require(self._resolver.find(path), mode)
        except OSError:
            return False
        return True

    def list_directory(self, path: str) -> list[str]:
        with self._call_on(path):
            return self._disk.names(self._overlay.directory(path, os.R_OK))

    def read_link(self, path: str) -> str:
        with self._call_on(path):
            link = self._resolver.find(path, follow=False)
            if not link.is_link:
                raise refusal(errno.EINVAL)
            return self._disk.target(link)

    def real_path(self, path: str) -> str:
        return self._resolver.real_path(path)

    def volume(self, path: str) -> os.statvfs_result:
        with self._call_on(path):
            return self._disk.volume(self._resolver.find(path))

    def make_directory(self, path: str, mode: int = 0o777) -> None:
        with self._call_on(path):
            node = self._overlay.make_directory(path, mode)
        self._report_on(node, f"mkdir {shown(path)}")

    def make_link(self, target: str, path: str) -> None:
        with self._call_on(target, path):
            node = self._overlay.make_link(target, path)
        self._report_on(node, f"link {shown(path)} -> {shown(target)}")

    def remove_directory(self, path: str) -> None:
        with self._call_on(path):
            node = self._overlay.remove_directory(path)
        self._report_on(node, f"rmdir {shown(path)}")

    def unlink(self, path: str) -> None:
        with self._call_on(path):
            node = self._overlay.unlink(path)
        self._report_on(node, f"remove {shown(path)}")

    def rename(self, old: str, new: str) -> None:
        with self._call_on(old, new):
            former = None
            with suppress(OSError):
                former = self.read_link(new)
            node = self._overlay.rename(old, new)
        if node is None:
            return
        if not node.is_temporary:
            self._report(f"rename {shown(old)} to {shown(new)}")
            return
        node.is_temporary = False
        if node.is_regular:
            self._report_on(node, written("write", new, node.size))
        elif node.is_link and former is not None:
            self._report_on(node, f"link {shown(new)} -> {shown(self._disk.target(node))} (was {shown(former)})")
        else:
            self._report_on(node, f"write {shown(new)} ({'a link' if node.is_link else 'a directory'})")

    def change_mode(self, path: str, mode: int) -> None:
        with self._call_on(path):
            node = self._overlay.change_mode(path, mode)
        self._report_on(node, f"chmod {stat.S_IMODE(mode):03o} {shown(path)}")

    def change_owner(self, path: str, user: int, group: int) -> None:
        with self._call_on(path):
            node = self._overlay.change_owner(path, user, group)
        self._report_on(node, f"chown {node.user}:{node.group} {shown(path)}")

    def copy_attributes(self, source: str, target: str) -> None:
        """The overlay has none."""

    @contextmanager
    def pinned(self, folder: str) -> Iterator[str]:
        yield folder

    def native_path(self, path: str, *, to_write: bool) -> str | None:
        if to_write:
            return None
        with self._call_on(path):
            node = self._resolver.find(path)
        if node.origin is None or node.is_changed:
            return None
        return self._disk.below.files.native_path(node.origin, to_write=False)

    def set_modified(self, path: str, nanoseconds: int | None) -> None:
        with self._call_on(path):
            node = self._overlay.set_modified(path, nanoseconds)
        self._report_on(node, f"touch {shown(path)}")

    def working_directory(self) -> str:
        return self._resolver.working.path()

    def change_directory(self, path: str) -> None:
        with self._call_on(path):
            self._resolver.working = self._overlay.directory(path, os.X_OK)

    def umask(self, new: int | None = None) -> int:
        old = self._overlay.umask
        if new is not None:
            self._overlay.umask = new & 0o777
        return old

    def _report_on(self, node: Node, effect: str) -> None:
        if not node.is_staging:
            self._report(effect)
