"""The side that writes. It believes nothing that the sender says.

The whole listing is checked, and compared with the target, before anything changes. Every name in it is a plain one
inside a folder that it has listed, and such a folder is never reached through a link. So nothing outside is written.
"""

from __future__ import annotations

import os
import stat
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress

from esther.effects.context import Context, reporting
from esther.effects.progress import BYTES, Task
from esther.stdlib.primitives.folders import is_folder, make_all
from esther.stdlib.primitives.transfer import trees
from esther.stdlib.primitives.transfer.protocol import Connection, Data, Digests, End, Entry, Gone, Wanted
from esther.system import files
from store.model.notation import quote

_KINDS = {stat.S_IFREG: "file", stat.S_IFDIR: "folder", stat.S_IFLNK: "link"}


def receive(context: Context, connection: Connection, source: str, target: str, *, is_trusted: bool) -> list[str]:
    """Make the target equal to what is sent, and return the paths that changed. `source` is as the user wrote it."""
    entries = connection.listing()
    _check(connection, entries)
    with reporting("write", target):
        target = _destination(context, source, target, entries[0], is_trusted)
        is_link = stat.S_ISLNK(files.mode_of(context.system, target, follow=False))
        top = context.system.files.real_path(target) if is_link else target
    with closing(trees.Tree(context, top, target)) as tree:
        return _Receiver(context, connection, tree, is_trusted).run(entries)


def _check(connection: Connection, entries: list[Entry]) -> None:
    if not entries or entries[0].name or entries[0].kind == "link":
        raise connection.refusal("it starts with neither a file nor a folder")
    kinds: dict[bytes, str] = {b"": entries[0].kind}
    for entry in entries[1:]:
        folder, _, last = entry.name.rpartition(b"/")
        if last in (b"", b".", b"..") or entry.name.startswith(b"/") or b"\0" in entry.name + entry.leads_to:
            problem = "is not a plain name"
        elif kinds.get(folder) != "folder":
            problem = "is not in a folder of the tree"
        elif entry.name in kinds:
            problem = "comes twice"
        else:
            kinds[entry.name] = entry.kind
            continue
        raise connection.refusal(f"{quote(os.fsdecode(entry.name))} {problem}")


def _destination(context: Context, source: str, target: str, top: Entry, is_trusted: bool) -> str:
    """Return the name that the copy gets. It is the same when the copy is there already."""

    def checked(path: str) -> str:
        if not is_trusted and stat.S_ISLNK(files.mode_of(context.system, path, follow=False)):
            raise OSError(f"{quote(path)} is a link, which a host may have left\nname what it leads to, or remove it")
        return path

    def is_nameless(path: str) -> bool:
        return os.path.basename(path) in ("", ".", "..") or (path.startswith("~") and "/" not in path)

    bare = checked(target.rstrip("/") or "/")
    if is_nameless(source):
        return bare
    if is_nameless(target) or (top.kind == "file" and is_folder(context.system, target)):
        return checked(os.path.join(target, os.path.basename(source)))
    return target


class _Receiver:
    def __init__(self, context: Context, connection: Connection, tree: trees.Tree, is_trusted: bool) -> None:
        self._context, self._system, self._connection, self._tree = context, context.system, connection, tree
        self._is_trusted = is_trusted
        self._old: dict[bytes, os.stat_result] = {}
        """What the target has under each name, if it is of the same kind as what is sent."""

    def run(self, entries: list[Entry]) -> list[str]:
        tree, progress = self._tree, self._context.progress
        for entry in entries:
            if not entry.name or entry.name.rpartition(b"/")[0] in self._old:
                with reporting("write", tree.shown(entry.name)):
                    self._examine(entry)
        if entries[0].kind == "folder" and self._old and not self._is_only_a_copy(entries):
            entries[0].mode = stat.S_IMODE(self._old[b""].st_mode)
        equal = self._equal(entries)
        wanted = [at for at, entry in enumerate(entries) if entry.kind == "file" and entry.name not in equal]
        self._connection.send(Wanted(wanted))
        self._connection.flush()
        if not self._old and (above := os.path.dirname(tree.path(b""))):
            make_all(self._context, above)
        written_in = {entry.name.rpartition(b"/")[0] for entry in entries[1:] if entry.name not in equal}
        total, changed = sum(entries[at].size for at in wanted), []
        with progress.task(tree.shown(b""), total, BYTES) as task, ExitStack() as afterwards:
            for entry in entries:
                with reporting("write", shown := tree.shown(entry.name)):
                    if entry.kind == "folder":
                        has_changed = self._put_folder(entry, entry.name in written_in, afterwards)
                    elif entry.name in equal:
                        has_changed = entry.kind == "file" and self._set_mode(entry.name, self._file_mode(entry))
                    elif entry.kind == "link":
                        has_changed = self._put_link(entry)
                    else:
                        has_changed = self._put_file(entry.name, task)
                changed += [shown] if has_changed else []
        return changed

    def _examine(self, entry: Entry) -> None:
        path = self._tree.path(entry.name)
        if (old := files.status_if_any(self._system, path, follow=False)) is None:
            return
        if (kind := _KINDS.get(stat.S_IFMT(old.st_mode))) == entry.kind:
            self._old[entry.name] = old
        elif kind is None:
            raise OSError("It is not a file, a folder or a link")
        elif not entry.name or (kind == "folder" and self._system.files.list_directory(path)):
            raise OSError(f"It is a {kind}, and the source is a {entry.kind}\nremove it, if it is to be replaced")

    def _is_only_a_copy(self, entries: list[Entry]) -> bool:
        """Whether the target folder is ours, and holds nothing else. One like /tmp must keep its own mode."""
        old = self._old[b""]
        with suppress(OSError):
            if old.st_uid == os.geteuid() and not old.st_mode & stat.S_ISVTX:
                names = self._system.files.list_directory(self._tree.path(b""))
                return {entry.name for entry in entries}.issuperset(map(os.fsencode, names))
        return False

    def _equal(self, entries: list[Entry]) -> set[bytes]:
        """Return the names that need no new contents. The two sides compute their digests at the same time."""
        tree, equal, compared = self._tree, set(), {}
        for at, entry in enumerate(entries):
            if (old := self._old.get(entry.name)) is None:
                continue
            if entry.kind == "file" and entry.size == old.st_size:
                compared[at] = entry
            elif entry.kind == "folder" or (entry.kind == "link" and self._leads_to(entry.name) == entry.leads_to):
                equal.add(entry.name)
        self._connection.send(Wanted(list(compared)))
        self._connection.flush()
        total = sum(entry.size for entry in compared.values())
        with self._context.progress.task(f"compare {tree.shown(b'')}", total, BYTES) as task:
            ours = {entry.name: tree.digest(entry.name, task) for entry in compared.values()}
            theirs = self._connection.receive(Digests).digests
        return equal | {name for name, digest in zip(ours, theirs, strict=False) if digest and digest == ours[name]}

    def _leads_to(self, name: bytes) -> bytes:
        with reporting("read", self._tree.shown(name)):
            return os.fsencode(self._system.files.read_link(self._tree.path(name)))

    def _file_mode(self, entry: Entry) -> int:
        return entry.mode if self._is_trusted else entry.mode & ~(stat.S_ISUID | stat.S_ISGID)

    def _set_mode(self, name: bytes, mode: int) -> bool:
        with reporting("set the mode of", self._tree.shown(name)):
            present = self._system.files.stat(path := self._tree.path(name), follow=False).st_mode
            if stat.S_ISLNK(present):
                raise OSError("It has become a link")
            if is_different := stat.S_IMODE(present) != mode:
                self._system.files.change_mode(path, mode)
        return is_different

    def _put_folder(self, entry: Entry, is_written_in: bool, afterwards: ExitStack) -> bool:
        """A read-only folder is unlocked until the end."""
        system, path, old = self._system, self._tree.path(entry.name), self._old.get(entry.name)
        mode = entry.mode
        if not is_folder(system, path, follow=False):
            with suppress(FileNotFoundError):
                system.files.unlink(path)
            system.files.make_directory(path, mode & 0o777)
        if is_written_in and ~mode & stat.S_IRWXU:
            afterwards.callback(self._set_mode, entry.name, mode)
        self._set_mode(entry.name, mode | stat.S_IRWXU if is_written_in else mode)
        return old is None or stat.S_IMODE(old.st_mode) != mode

    def _put_link(self, entry: Entry) -> bool:
        with self._replacing(entry.name) as (staging, _):
            self._system.files.make_link(os.fsdecode(entry.leads_to), staging)
        return True

    def _put_file(self, name: bytes, task: Task) -> bool:
        """Nobody else can read it until it is whole. It keeps the owner and attributes of the one that it replaces."""
        system, connection, old, size = self._system, self._connection, self._old.get(name), 0
        if isinstance(entry := connection.receive_either(Entry, Gone), Gone):
            return False
        if entry.name != name:
            raise connection.refusal(f"{quote(os.fsdecode(entry.name))} was not asked for")
        with self._replacing(name) as (staging, path):
            with files.opened(system, staging, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o600) as descriptor:
                while isinstance(record := connection.receive_either(Data, End), Data):
                    if (size := size + len(record.data)) > entry.size:
                        break
                    files.write_all(system, descriptor, record.data)
                    task.done += len(record.data)
                    self._context.waiter.flush()
                if size != entry.size or not isinstance(record, End):
                    raise connection.refusal(f"{quote(self._tree.shown(name))} does not have the size that it claims")
                if record.digest and record.digest != trees.digest_of_start(self._context, descriptor, size):
                    raise OSError("Its source changed while it was being copied")
                if old is not None:  # Or a crash could leave neither the old contents nor the new.
                    system.files.sync(descriptor)
            system.files.set_modified(staging, entry.modified)
            if old is None:
                system.files.change_mode(staging, self._file_mode(entry))
            else:
                files.copy_permissions(system, staging, path, os.stat_result((self._file_mode(entry), *old[1:])))
        return True

    @contextmanager
    def _replacing(self, name: bytes) -> Iterator[tuple[str, str]]:
        """Give a temporary path, and the one to which it is renamed if the block succeeds."""
        system = self._system
        with files.staged(system, path := self._tree.path(name)) as staging:
            yield staging, path
            if is_folder(system, path, follow=False):
                system.files.remove_directory(path)
