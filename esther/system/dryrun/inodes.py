"""The simulated disk, as a graph of nodes that is read from the system below as it is needed.

A real file has at most one node, whatever its names are by now, and that node knows where the file really is. So to
rename a tree is to move one entry. A node that nothing has changed follows its file, and is forgotten once unused.
"""

from __future__ import annotations

import errno
import os
import stat
from collections.abc import Iterator
from contextlib import suppress
from weakref import WeakValueDictionary

from esther.system.dryrun.contents import Content, Spool
from esther.system.dryrun.taint import Taint
from esther.system.files import refusal
from esther.system.interface import System

_FIRST_INODE = 1 << 52
_BLOCK = 4096
_CHUNK = 1 << 20
_LONGEST_NAME = 255


class Node:
    def __init__(self, origin: str | None, seen: os.stat_result) -> None:
        self.origin = origin
        """Its path in the system below, or None if it was made here."""
        self.is_changed = self.is_temporary = False
        self.entries: dict[str, Node | None] = {}
        """How a directory differs from its origin. None hides a name."""
        self.parent, self.name = self, ""
        """Where it is, or last was."""
        self.target: str | None = None
        self.content: Content | None = None
        self.taint: Taint = ()
        self.handles = 0
        self.follow(seen)

    def follow(self, seen: os.stat_result) -> None:
        self._seen = seen
        self.mode, self.inode, self.device, self.links = seen.st_mode, seen.st_ino, seen.st_dev, seen.st_nlink
        self.user, self.group, self.size = seen.st_uid, seen.st_gid, seen.st_size
        self.accessed, self.modified, self.changed = seen.st_atime_ns, seen.st_mtime_ns, seen.st_ctime_ns

    @property
    def is_directory(self) -> bool:
        return stat.S_ISDIR(self.mode)

    @property
    def is_link(self) -> bool:
        return stat.S_ISLNK(self.mode)

    @property
    def is_regular(self) -> bool:
        return stat.S_ISREG(self.mode)

    @property
    def is_kernel_file(self) -> bool:
        """Whether it is the kernel's view of itself, where a write is an order and not data."""
        return f"{self.origin}/".startswith(("/proc/", "/sys/"))

    @property
    def is_data(self) -> bool:
        """Whether what is written to it could be read back."""
        return self.is_regular and not self.is_kernel_file

    @property
    def is_staging(self) -> bool:
        """Whether it is, or is in, something that was made here only to be renamed into place."""
        return any(node.is_temporary for node in self.ancestry())

    def ancestry(self) -> Iterator[Node]:
        """Give it and the directories above it, short of the root."""
        node = self
        while node.parent is not node:
            yield node
            node = node.parent

    def path(self) -> str:
        if not self.links:
            raise refusal(errno.ENOENT)
        return "/" + "/".join(reversed([node.name for node in self.ancestry()]))

    def status(self) -> os.stat_result:
        if not self.is_changed:
            return self._seen
        times = {"st_atime": self.accessed, "st_mtime": self.modified, "st_ctime": self.changed}
        fields = (self.mode, self.inode, self.device, self.links, self.user, self.group, self.size)
        named: dict[str, float] = {
            "st_blksize": _BLOCK,
            "st_blocks": -(-self.size // _BLOCK) * (_BLOCK // 512),
            "st_rdev": self._seen.st_rdev if self.origin else 0,
        }
        for name, nanoseconds in times.items():
            named |= {name: nanoseconds / 10**9, f"{name}_ns": nanoseconds}
        return os.stat_result((*fields, *(nanoseconds // 10**9 for nanoseconds in times.values())), named)

    def drop_if_unreachable(self) -> None:
        if self.content is not None and not self.links and not self.handles:
            self.content.clear()


class Disk:
    def __init__(self, below: System, serials: Iterator[int]) -> None:
        self.below, self._serials = below, serials
        self._spool = Spool()
        self._known: WeakValueDictionary[tuple[int, int, str], Node] = WeakValueDictionary()
        self._kept: set[Node] = set()
        self.root = self.node_for("/", below.files.stat("/"))

    def close(self) -> None:
        self._spool.close()
        self._kept.clear()

    # Reading

    def node_for(self, origin: str, seen: os.stat_result) -> Node:
        has_other_names = seen.st_nlink > 1 and not stat.S_ISDIR(seen.st_mode)
        key = (seen.st_dev, seen.st_ino, "" if has_other_names else origin)
        node = self._known.get(key)
        if node is None:
            node = self._known[key] = Node(origin, seen)
        elif not node.is_changed:
            node.follow(seen)
        return node

    def child(self, directory: Node, name: str) -> Node | None:
        if name in ("", "."):
            return directory
        if name == "..":
            return directory.parent
        if not directory.links:
            raise refusal(errno.ENOENT)
        if name in directory.entries:
            return directory.entries[name]
        if directory.origin is None:
            if len(os.fsencode(name)) > _LONGEST_NAME:
                raise refusal(errno.ENAMETOOLONG)
            return None
        origin = os.path.join(directory.origin, name)
        try:
            node = self.node_for(origin, self.below.files.stat(origin, follow=False))
        except FileNotFoundError:
            return None
        node.parent, node.name = directory, name
        return node

    def names(self, directory: Node) -> list[str]:
        real = self.below.files.list_directory(directory.origin) if directory.origin and directory.links else []
        made = [name for name, node in directory.entries.items() if node is not None]
        return [name for name in real if name not in directory.entries] + made

    def status(self, node: Node) -> os.stat_result:
        """Describe a node. The root and the working directory are reached without a look-up, so may be out of date."""
        if node.is_directory and node.origin and not node.is_changed:
            with suppress(OSError):
                node.follow(self.below.files.stat(node.origin))
        return node.status()

    def peek(self, file: Node, offset: int, size: int) -> bytes:
        return (file.content or Content(self._spool, self.below, file.origin, file.size)).read(offset, size)

    def target(self, link: Node) -> str:
        return link.target or self.below.files.read_link(link.origin or "")

    def volume(self, node: Node) -> os.statvfs_result:
        while node.origin is None:
            node = node.parent
        return self.below.files.volume(node.parent.origin or "/" if node.is_link else node.origin)

    # Changing

    def change(self, node: Node) -> int:
        """Note that a node is about to differ from its origin, and return the time."""
        if node.origin is not None:
            self._kept.add(node)
        node.is_changed, node.changed = True, self.below.processes.now()
        return node.changed

    def new(self, directory: Node, mode: int, user: int, group: int) -> Node:
        node = Node(None, directory.status())
        node.mode, node.inode, node.user, node.group = mode, _FIRST_INODE + next(self._serials), user, group
        node.links, node.size = (2, _BLOCK) if node.is_directory else (1, 0)
        node.accessed = node.modified = self.change(node)
        return node

    def content(self, file: Node) -> Content:
        if file.content is None:
            file.content = Content(self._spool, self.below, file.origin, file.size)
        return file.content

    def copy(self, original: Node, file: Node) -> None:
        """Give a file the contents of another. Those of a real one are left where they are."""
        self.content(file).clear()
        file.content = Content(self._spool, self.below, original.origin, 0 if original.content else original.size)
        for offset in range(0, original.size if original.content else 0, _CHUNK):
            file.content.write(offset, self.peek(original, offset, _CHUNK))
        file.taint = original.taint

    def attach(self, directory: Node, name: str, node: Node) -> None:
        directory.modified = self.change(directory)
        self.change(node)
        directory.entries[name] = node
        directory.links += node.is_directory and directory.links > 1  # Some file systems always say 1.
        node.parent, node.name = directory, name

    def detach(self, directory: Node, name: str, node: Node) -> None:
        directory.modified = self.change(directory)
        self.change(node)
        directory.entries[name] = None
        if directory.origin is None:
            del directory.entries[name]
        directory.links -= node.is_directory and directory.links > 2

    def remove(self, directory: Node, name: str, node: Node) -> None:
        self.detach(directory, name, node)
        node.links = 0 if node.is_directory else node.links - 1
        node.drop_if_unreachable()
