"""From a path to a node, one name at a time, failing where and as Linux does.

The system below is never asked to resolve a caller's path: any name in it may mean something else here.
"""

from __future__ import annotations

import errno
import os
from collections.abc import Callable, Iterator
from contextlib import suppress

from msgspec import Struct

from esther.system.dryrun.inodes import Disk, Node
from esther.system.dryrun.permissions import Permissions
from esther.system.files import refusal

_LONGEST_PATH = 4095
_MOST_LINKS = 40


class Location(Struct, frozen=True):
    """The last name of a path, which is empty for the root, and the directory to look for it in."""

    directory: Node
    name: str
    has_slash: bool

    @property
    def is_entry(self) -> bool:
        return self.name not in ("", ".", "..")


def check_path(path: str) -> None:
    if "\0" in path:
        raise ValueError("embedded null byte")
    if not path:
        raise refusal(errno.ENOENT)
    if len(os.fsencode(path)) > _LONGEST_PATH:
        raise refusal(errno.ENAMETOOLONG)


class Resolver:
    def __init__(self, disk: Disk, permissions: Permissions, open_node: Callable[[int], Node | None]) -> None:
        self._disk, self._permissions, self._open_node = disk, permissions, open_node
        self._self = f"/proc/{disk.below.processes.process_id()}"
        try:
            self.working = self._descend(disk.below.files.working_directory())
        except OSError:
            self.working = self._climb(".")

    def place(self, path: str) -> Location:
        """Resolve all but the last name."""
        check_path(path)
        return self._walk(self.working, path, _link_budget())

    def find(self, path: str, *, follow: bool = True, start: Node | None = None) -> Node:
        check_path(path)
        return _existing(self._last(start or self.working, path, _link_budget(), follow, creating=False))

    def find_or_place(self, path: str, *, follow: bool) -> Node | Location:
        """Find a file, or else the place to create it, which may be at the end of a dangling link."""
        check_path(path)
        return self._last(self.working, path, _link_budget(), follow, creating=True)

    def own_descriptor(self, node: Node) -> int | None:
        """Return which of this process's descriptors a node stands for, as /dev/stdout's does."""
        directory, _, name = (node.origin or "").rpartition("/")
        return int(name) if directory in (f"{self._self}/fd", "/dev/fd") else None

    def real_path(self, path: str) -> str:
        """Resolve every link that can be, and take the other names as they are."""
        resolved: dict[str, str] = {}

        def extend(so_far: str, rest: str) -> str:
            so_far = "/" if rest.startswith("/") else so_far
            for name in rest.split("/"):
                above, so_far = so_far, os.path.normpath(os.path.join(so_far, name))
                if so_far not in resolved:
                    resolved[so_far] = so_far  # Which also ends a loop.
                    with suppress(OSError):
                        if (node := self.find(so_far, follow=False)).is_link:
                            resolved[so_far] = extend(above, self._disk.target(node))
                so_far = resolved[so_far]
            return so_far

        return extend("/" if path.startswith("/") else self.working.path(), path)

    def _walk(self, start: Node, path: str, links: Iterator[int]) -> Location:
        directory = self._disk.root if path.startswith("/") else start
        *leading, last = [name for name in path.split("/") if name] or [""]
        for name in leading:
            self._permissions.require(directory, os.X_OK)
            directory = _existing(self._through(Location(directory, name, True), links, True, creating=False))
        if last:
            self._permissions.require(directory, os.X_OK)
        return Location(directory, last, path.endswith("/"))

    def _last(self, start: Node, path: str, links: Iterator[int], follow: bool, *, creating: bool) -> Node | Location:
        return self._through(self._walk(start, path, links), links, follow, creating=creating)

    def _through(self, place: Location, links: Iterator[int], follow: bool, *, creating: bool) -> Node | Location:
        if creating and place.is_entry and place.has_slash:
            raise refusal(errno.EISDIR)
        found = self._disk.child(place.directory, place.name) or place
        if isinstance(found, Node) and found.is_link and (follow or place.has_slash):
            if next(links, None) is None:
                raise refusal(errno.ELOOP)
            target = self._disk.target(found)
            found = self._jump(found, target) or self._last(place.directory, target, links, True, creating=creating)
        if isinstance(found, Node) and place.has_slash and not found.is_directory:
            raise refusal(errno.ENOTDIR)
        return found

    def _jump(self, link: Node, target: str) -> Node | None:
        """Follow one of the links in /proc that lead to an open file itself, whatever their text says."""
        if link.origin is None or not link.is_kernel_file:
            return None
        if link.origin == f"{self._self}/cwd":
            return self.working
        descriptor = self.own_descriptor(link)
        if descriptor is not None and (node := self._open_node(descriptor)):
            return node
        if descriptor is not None or target.endswith(("]", " (deleted)")):
            node = Node(link.origin, self._disk.below.files.stat(link.origin))
            return None if node.is_directory else node
        return None

    def _descend(self, path: str) -> Node:
        """Find the working directory. One that may not be reached from the root is still reached from inside."""
        node, names = self._disk.root, [name for name in path.split("/") if name]
        for depth, name in enumerate(names, 1):
            try:
                node = _existing(self._disk.child(node, name))
            except PermissionError:
                above, node = node, self._relative("/".join([".", *[".."] * (len(names) - depth)]))
                node.parent, node.name, above.entries[name] = above, name, node
        return node

    def _climb(self, path: str) -> Node:
        """Find a directory from below. This works for one that has been removed, which still has a parent."""
        node = self._relative(path)
        if os.path.samestat(node.status(), self._disk.root.status()):
            return self._disk.root
        node.parent = self._disk.root
        with suppress(OSError):
            node.parent = self._climb(f"{path}/..")
            for name in self._disk.names(node.parent) if node.links else []:
                sibling = self._disk.child(node.parent, name)
                if sibling and os.path.samestat(sibling.status(), node.status()):
                    return sibling
        return node

    def _relative(self, path: str) -> Node:
        return self._disk.node_for(path, self._disk.below.files.stat(path))


def _link_budget() -> Iterator[int]:
    """One item is taken for each link that a path goes through."""
    return iter(range(_MOST_LINKS))


def _existing(found: Node | Location | None) -> Node:
    if not isinstance(found, Node):
        raise refusal(errno.ENOENT)
    return found
