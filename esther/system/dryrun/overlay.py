"""The calls that change names and attributes on the simulated disk.

Each makes all of its checks before it changes anything, in Linux's order, so that the same error wins.
"""

from __future__ import annotations

import errno
import os
import stat

from esther.system.dryrun.inodes import Disk, Node
from esther.system.dryrun.path_resolution import Location, Resolver, check_path
from esther.system.dryrun.permissions import Permissions
from esther.system.files import refusal
from esther.system.interface import TEMPORARY

_UNCHANGED = -1


class Overlay:
    def __init__(self, disk: Disk, permissions: Permissions, resolver: Resolver) -> None:
        self._disk, self._permissions, self._resolver = disk, permissions, resolver
        self.umask = disk.below.files.umask()

    def directory(self, path: str, wanted: int) -> Node:
        node = self._resolver.find(path)
        if not node.is_directory:
            raise refusal(errno.ENOTDIR)
        self._permissions.require(node, wanted)
        return node

    def open(self, path: str, flags: int, mode: int) -> tuple[Node, bool]:
        """Return the node that may be opened so, and whether it had to be created."""
        follow = not flags & os.O_NOFOLLOW
        if not flags & os.O_CREAT:
            node = self._resolver.find(path, follow=follow)
        elif flags & os.O_DIRECTORY:
            raise refusal(errno.EINVAL)
        else:
            found = self._resolver.find_or_place(path, follow=follow and not flags & os.O_EXCL)
            if isinstance(found, Location):
                return self._create(found, stat.S_IFREG | stat.S_IMODE(mode) & ~self.umask), True
            if flags & os.O_EXCL:
                raise refusal(errno.EEXIST)
            node = found
        access = flags & os.O_ACCMODE
        writes = access != os.O_RDONLY or flags & os.O_TRUNC
        if flags & os.O_DIRECTORY and not node.is_directory:
            raise refusal(errno.ENOTDIR)
        if node.is_link:
            raise refusal(errno.ELOOP)
        if node.is_directory and (writes or flags & os.O_CREAT):
            raise refusal(errno.EISDIR)
        self._permissions.require(node, (os.W_OK if writes else 0) | (0 if access == os.O_WRONLY else os.R_OK))
        if stat.S_ISSOCK(node.mode):
            raise refusal(errno.ENXIO)
        return node, False

    def note_written(self, file: Node) -> None:
        file.modified = self._disk.change(file)
        file.size = self._disk.content(file).size
        if not self._permissions.is_root:
            file.mode = self._permissions.without_privileges(file)

    # Names

    def make_directory(self, path: str, mode: int) -> Node:
        return self._create(self._free_place(path), stat.S_IFDIR | mode & 0o1777 & ~self.umask)

    def make_fifo(self, path: str) -> Node:
        return self._create(self._free_place(path), stat.S_IFIFO | 0o666 & ~self.umask)

    def make_link(self, target: str, path: str) -> Node:
        check_path(target)
        place = self._free_place(path)
        if place.has_slash:
            raise refusal(errno.ENOENT)
        link = self._create(place, stat.S_IFLNK | 0o777)
        link.target, link.size = target, len(os.fsencode(target))
        return link

    def remove_directory(self, path: str, *, with_contents: bool = False) -> Node:
        """The contents are not checked: they are taken to be removable."""
        place = self._resolver.place(path)
        if not place.is_entry:
            raise refusal({"": errno.EBUSY, ".": errno.EINVAL, "..": errno.ENOTEMPTY}[place.name])
        node = self._existing(place)
        self._permissions.require_to_remove(place.directory, node, as_directory=True)
        if not with_contents:
            self._require_empty(node)
        self._disk.remove(place.directory, place.name, node)
        return node

    def unlink(self, path: str) -> Node:
        place = self._resolver.place(path)
        node = self._existing(place)
        if place.has_slash or not place.is_entry:
            raise refusal(errno.EISDIR if node.is_directory else errno.ENOTDIR)
        self._permissions.require_to_remove(place.directory, node, as_directory=False)
        self._disk.remove(place.directory, place.name, node)
        return node

    def rename(self, old: str, new: str) -> Node | None:
        """Return what was moved, which is nothing if both paths name one file."""
        source, goal = self._resolver.place(old), self._resolver.place(new)
        if source.directory.device != goal.directory.device:
            raise refusal(errno.EXDEV)
        if not (source.is_entry and goal.is_entry):
            raise refusal(errno.EBUSY)
        node, replaced = self._existing(source), self._disk.child(goal.directory, goal.name)
        if not node.is_directory and (source.has_slash or goal.has_slash):
            raise refusal(errno.ENOTDIR)
        if node in goal.directory.ancestry():
            raise refusal(errno.EINVAL)
        if replaced is not None and replaced in source.directory.ancestry():
            raise refusal(errno.ENOTEMPTY)
        if replaced is node:
            return None
        self._permissions.require_to_remove(source.directory, node, as_directory=node.is_directory)
        if replaced is None:
            self._permissions.require_to_add(goal.directory)
        else:
            self._permissions.require_to_remove(goal.directory, replaced, as_directory=node.is_directory)
        if node.is_directory and source.directory is not goal.directory:
            self._permissions.require(node, os.W_OK)  # Its `..` changes.
        if replaced is not None:
            self._require_empty(replaced)
            self._disk.remove(goal.directory, goal.name, replaced)
        self._disk.detach(source.directory, source.name, node)
        self._disk.attach(goal.directory, goal.name, node)
        return node

    def _free_place(self, path: str) -> Location:
        place = self._resolver.place(path)
        if self._disk.child(place.directory, place.name) is not None:
            raise refusal(errno.EEXIST)
        return place

    def _existing(self, place: Location) -> Node:
        node = self._disk.child(place.directory, place.name)
        if node is None:
            raise refusal(errno.ENOENT)
        return node

    def _require_empty(self, node: Node) -> None:
        if node.is_directory and self._disk.names(node):
            raise refusal(errno.ENOTEMPTY)

    def _create(self, place: Location, mode: int) -> Node:
        directory, group = place.directory, self._permissions.group
        self._permissions.require_to_add(directory)
        if directory.mode & stat.S_ISGID:
            group = directory.group
            mode |= stat.S_ISGID if stat.S_ISDIR(mode) else 0
        node = self._disk.new(directory, mode, self._permissions.user, group)
        node.is_temporary = place.name.startswith(TEMPORARY)
        self._disk.attach(directory, place.name, node)
        return node

    # Attributes

    def change_mode(self, path: str, mode: int) -> Node:
        node = self._resolver.find(path)
        self._permissions.require_owner(node)
        self._disk.change(node)
        denied = 0 if self._permissions.is_member(node.group) else stat.S_ISGID
        node.mode = stat.S_IFMT(node.mode) | stat.S_IMODE(mode) & ~denied
        return node

    def change_owner(self, path: str, user: int, group: int) -> Node:
        node = self._resolver.find(path)
        mode = node.mode if node.is_directory else self._permissions.without_privileges(node)
        if (user, group, mode) != (_UNCHANGED, _UNCHANGED, node.mode):
            self._permissions.require_owner(node)
        may_give = user in (_UNCHANGED, node.user) or self._permissions.is_root
        may_share = group in (_UNCHANGED, node.group) or self._permissions.is_member(group)
        if not (may_give and may_share):
            raise refusal(errno.EPERM)
        self._disk.change(node)
        node.mode = mode
        node.user = node.user if user == _UNCHANGED else user
        node.group = node.group if group == _UNCHANGED else group
        return node

    def set_modified(self, path: str, nanoseconds: int | None) -> Node:
        node = self._resolver.find(path)
        if nanoseconds is None and not self._permissions.owns(node):
            self._permissions.require(node, os.W_OK)
        else:
            self._permissions.require_owner(node)
        now = self._disk.change(node)
        node.accessed = node.modified = now if nanoseconds is None else nanoseconds
        return node
