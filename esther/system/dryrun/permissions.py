"""What this process's user may do to a node. Each `require` raises what the kernel would."""

from __future__ import annotations

import errno
import os
import stat

from esther.system.dryrun.inodes import Disk, Node
from esther.system.files import refusal


class Permissions:
    def __init__(self, disk: Disk) -> None:
        self._disk = disk
        self.user, self.group = os.geteuid(), os.getegid()
        self._groups = {self.group, *os.getgroups()}
        self.is_root = self.user == 0

    def owns(self, node: Node) -> bool:
        return self.is_root or node.user == self.user

    def is_member(self, group: int) -> bool:
        return self.is_root or group in self._groups

    def allows(self, node: Node, wanted: int) -> bool:
        if self.is_root:
            return not wanted & os.X_OK or node.is_directory or bool(node.mode & 0o111)
        shift = 6 if node.user == self.user else 3 if node.group in self._groups else 0
        if node.mode >> shift & wanted == wanted:
            return True
        # An access control list may grant more than the mode shows, though never to the owner.
        return node.user != self.user and node.origin is not None and self._disk.below.files.access(node.origin, wanted)

    def require(self, node: Node, wanted: int) -> None:
        if wanted & os.W_OK and (node.is_regular or node.is_directory):
            self.require_writable_volume(node)
        if not self.allows(node, wanted):
            raise refusal(errno.EACCES)

    def require_writable_volume(self, node: Node) -> None:
        """A key's rights are tested here too, as the system below never learns of the change."""
        if not (guard := self._disk.below.guard).allows("all") and node.links:
            guard.require("write in" if node.is_directory else "write", node.path())
        if self._disk.volume(node).f_flag & os.ST_RDONLY:
            raise refusal(errno.EROFS)

    def require_owner(self, node: Node) -> None:
        self.require_writable_volume(node)
        if not self.owns(node):
            raise refusal(errno.EPERM)

    def require_to_add(self, directory: Node) -> None:
        self.require(directory, os.W_OK | os.X_OK)
        if directory.is_kernel_file:
            raise refusal(errno.EPERM)

    def require_to_remove(self, directory: Node, node: Node, *, as_directory: bool) -> None:
        self.require_to_add(directory)
        if directory.mode & stat.S_ISVTX and not (self.owns(directory) or self.owns(node)):
            raise refusal(errno.EPERM)
        if node.is_directory != as_directory:
            raise refusal(errno.ENOTDIR if as_directory else errno.EISDIR)
        if node.is_directory and node.device != directory.device:
            raise refusal(errno.EBUSY)

    def without_privileges(self, node: Node) -> int:
        """Return the mode that a file is left with when it is written to or given away."""
        keeps_group = not node.mode & stat.S_IXGRP and self.is_member(node.group)
        return node.mode & ~(stat.S_ISUID if keeps_group else stat.S_ISUID | stat.S_ISGID)
