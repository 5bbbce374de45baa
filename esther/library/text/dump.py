"""`esther store dump`: makes a folder of files follow the store, and loses no edit that was made there."""

from __future__ import annotations

import os
from collections.abc import Iterable
from contextlib import suppress

from msgspec import Struct

from esther.library.text import layout, origins
from esther.library.text.exports import name_of
from esther.library.text.origins import Dumped, file_digest, label, origin_digest, origin_of, text_digest
from esther.library.text.resolution import Resolver, Version
from esther.library.text.writing import FolderWriter
from esther.session.saving.links import Links
from esther.session.workspace import Workspace
from esther.system import files
from store import disk
from store.errors import StoreError
from store.names.folders import Folder
from store.upkeep import selection


class Report(Struct):
    names: int = 0
    written: list[str] = []
    removed: list[str] = []
    warnings: list[str] = []


def dump(workspace: Workspace, top: Folder, target: str, *, is_forced: bool = False) -> Report:
    store, source = workspace.store, os.path.realpath(target)
    if f"{source}/".startswith(f"{store.path}/"):
        raise StoreError(f"{target} is inside the store, which holds only names")
    if os.path.lexists(target) and not os.path.isdir(target):
        raise StoreError(f"{target} is not a folder")
    _ = workspace.library  # Installing it takes the store's lock.
    store.create()
    with store.writing():
        task = _Dump(workspace, target, source)
        task.add(top)
        task.write(is_forced=is_forced)
    return task.report


class _Dump:
    def __init__(self, workspace: Workspace, target: str, source: str) -> None:
        self._workspace, self._target, self._source = workspace, target, source
        self._record, self.report = origins.read_record(workspace.store, source), Report()
        self._wanted: dict[str, bytes] = {}
        self._dumped: dict[bytes, Dumped] = {}
        self._edited_apart: list[str] = []
        with disk.reporting("read", target):
            paths = layout.listing(workspace.system, target) if os.path.isdir(target) else []
            self._present = {
                path: files.read_file(workspace.system, whole)
                for path in paths
                if os.path.isfile(whole := os.path.join(target, path))
            }

    def add(self, top: Folder) -> None:
        store = self._workspace.store
        resolver, folders = Resolver(Links(self._workspace)), dict[tuple[str, ...], dict[str, Version]]()
        for member in selection.everything(store, top):
            folders.setdefault(member.folder, {})[member.key] = resolver.current(name_of(member, top))
        if len({os.path.join("", *parts).lower() for parts in folders}) < len(folders):
            raise StoreError(
                f"Two folders in {top.path} differ only in case, which some file systems ignore\nrename one"
            )
        for parts, names in sorted(folders.items()):
            left_out = {key for key, version in names.items() if self._has_own_file(version)}
            written = FolderWriter(self._workspace, resolver, names, folders.get((), {}) if parts else {}).write(
                left_out
            )
            self._wanted |= {os.path.join(*parts, path): contents for path, contents in written.files.items()}
            self._wanted |= {os.path.join(*parts, layout.FOLDER_MARK): b""} if parts else {}
            self.report.names += len(names)
            for key, path in written.holders.items():
                entry = names[key].entry
                noted = Dumped(text_digest(entry), origin_digest(entry), file_digest(written.files[path]))
                self._dumped[label(names[key].name)] = noted
            for key, reason in written.reasons.items():
                path = self._shown(os.path.join(*parts, written.holders[key]))
                self.report.warnings.append(f"`{key}` is in {path}, which is not text: {reason}")

    def _has_own_file(self, version: Version) -> bool:
        """A name that was installed from a file of the user's in the folder stays there, or it would be there twice."""
        path = os.fsdecode(self._record.holders.get(label(version.name), b""))
        origin = origin_of(version.name, version.entry)
        if origin and origin.source.startswith(f"{self._source}/"):
            path = os.path.relpath(origin.source, self._source)
        if path not in self._present or layout.is_dumped(path, self._present[path]):
            return False
        if not origin or origin.digest != text_digest(version.entry):
            self._edited_apart.append(f"`{version.name.key}` was edited here, and belongs to {self._shown(path)}")
        return True

    def _shown(self, path: str) -> str:
        return os.path.join(self._target, path)

    def _is_known(self, path: str) -> bool:
        return self._record.files.get(os.fsencode(path)) == file_digest(self._present[path])

    def _is_foreign(self, path: str) -> bool:
        """Nothing is written through a link."""
        if os.path.realpath(self._shown(path)) != os.path.join(self._source, path):
            return True
        if path in self._present:
            return not layout.is_dumped(path, self._present[path])
        return os.path.lexists(self._shown(path))

    def write(self, *, is_forced: bool) -> None:
        present, wanted, report = self._present, self._wanted, self.report
        changed = [
            path for path in wanted if path not in present or file_digest(present[path]) != file_digest(wanted[path])
        ]
        spelt = {path.lower(): path for path in present}
        foreign = [each for path in changed if self._is_foreign(each := spelt.get(path.lower(), path))]
        self._refuse(
            [*[f"{self._shown(path)} was not written by a dump" for path in foreign], *self._edited_apart],
            "a dump changes only its own files: edit that file by hand, or move it out of the folder",
        )
        for path in [path for path in present if path not in wanted and layout.is_dumped(path, present[path])]:
            if is_forced or os.fsencode(path) in self._record.files:
                report.removed.append(path)
            elif os.path.basename(path) != layout.FOLDER_MARK:
                report.warnings.append(f"{self._shown(path)} has not been installed here, and so it stays")
        lost = [
            path for path in [*changed, *report.removed] if path in present and not (is_forced or self._is_known(path))
        ]
        self._refuse(
            [f"{self._shown(path)} has changes that were not installed" for path in lost],
            f"`esther install {self._target}` takes them in, and `--force` overwrites them",
        )
        self._change(changed)

    def _refuse(self, conflicts: list[str], advice: str) -> None:
        if conflicts:
            raise StoreError("\n".join(["Nothing was dumped, as changes would be lost", *conflicts, advice]))

    def _change(self, changed: Iterable[str]) -> None:
        """Files go first, since on some file systems a new one may have the same name in another case."""
        record, system = self._record, self._workspace.system
        disk.make_folder(self._source)
        try:
            for path in self.report.removed:
                disk.remove(whole := os.path.join(self._source, path))
                record.files.pop(os.fsencode(path), None)
                with suppress(OSError):
                    while (whole := os.path.dirname(whole)) != self._source:
                        system.files.remove_directory(whole)
            for path in changed:
                disk.make_folder(os.path.dirname(whole := os.path.join(self._source, path)))
                disk.write_atomically(whole, [self._wanted[path]], durable=False)
                record.files[os.fsencode(path)] = file_digest(self._wanted[path])
                self.report.written.append(path)
            record.files |= {os.fsencode(path): file_digest(contents) for path, contents in self._wanted.items()}
            record.dumped = self._dumped
        finally:
            origins.write_record(self._workspace.store, self._source, record)
