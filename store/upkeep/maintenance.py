"""Work on the whole store: checking it, collecting its garbage, and restoring its objects."""

from __future__ import annotations

import os
import shutil
import time
from contextlib import suppress

from msgspec import Struct

from store import disk
from store.encoding.files import TypedFile
from store.encoding.objects import Object
from store.errors import REPAIR_ADVICE, Damaged, Missing, StoreError
from store.names import revisions, steps
from store.names.directory import HISTORY, Store
from store.names.history import SUFFIX, History, Version
from store.upkeep.audit import Audit, Fault, TypeChecker
from store.upkeep.inventory import Inventory

DAY = 24 * 60 * 60
CACHE_DAYS = 30


class Checked(Struct, frozen=True):
    names: int
    versions: int
    objects: int
    faults: list[Fault]


def check(store: Store, checker: TypeChecker) -> Checked:
    """Verify every file and object. Shells may go on saving meanwhile."""
    with store.lock():
        inventory = Inventory(store)
        audit = _audited(inventory, inventory.typed, checker)
        for error in audit.unneeded(inventory.objects):
            headline, advice = str(error).partition("\n")[0], "nothing needs it, and `esther store gc` removes it"
            audit.report(StoreError(f"{headline}\n{advice}") if isinstance(error, Damaged) else error)
        for path in _missing_from_libraries(store):
            audit.report(StoreError(f"{path} is missing\n{REPAIR_ADVICE}"))
    versions = sum([path.startswith(os.path.join(store.path, HISTORY, "")) for path in inventory.typed])
    return Checked(len(inventory.typed) - versions, versions, len(inventory.objects), audit.faults)


def _audited(inventory: Inventory, paths: list[str], checker: TypeChecker | None) -> Audit:
    audit = Audit(inventory.store.pool.read, checker)
    for error in inventory.faults:
        audit.report(error)
    for path in paths:
        audit.file(path)
    return audit


def _missing_from_libraries(store: Store) -> list[str]:
    programs = store.programs.path
    libraries = sorted(os.listdir(programs)) if os.access(programs, os.R_OK) and os.path.isdir(programs) else []
    installed = [library for library in libraries if not library.startswith(".")]
    paths = [os.path.join(programs, library, name) for library in installed for name in store.manifest(library)]
    return [path for path in paths if not os.path.lexists(path)]


class Retention(Struct, frozen=True):
    """Which earlier versions stay: the last `versions` of each name, and those replaced in the last `days`.

    With neither given, all do.
    """

    versions: int | None = None
    days: float | None = None

    def expired(self, versions: list[Version], now: float) -> list[Version]:
        if self.versions is None and self.days is None:
            return []
        older = versions[: max(0, len(versions) - (self.versions or 0))]
        return [each for each in older if self.days is None or os.lstat(each.path).st_ctime < now - self.days * DAY]


class Garbage(Struct, frozen=True):
    versions: list[Version]
    objects: list[str]
    leftovers: list[str]
    """Temporary files of processes that died, caches long unused, and records of steps that cannot be undone."""
    size: int


class Unsafe(StoreError):
    """Garbage collection is refused, because a file that might need an object cannot be read."""

    def __init__(self, faults: list[Fault]) -> None:
        super().__init__("Nothing was removed, as there is no telling what these files need")
        self.faults = faults


def collect(store: Store, retention: Retention, *, dry_run: bool = False, now: float | None = None) -> Garbage:
    """Remove unreachable objects. Under both locks no save is under way, and no line is loading objects."""
    with store.writing(), store.lock(shared=False), disk.reporting("collect", store.path):
        garbage = _garbage(store, retention, time.time() if now is None else now)
        if not dry_run:
            revisions.forget(garbage.versions)
            for path in *garbage.objects, *garbage.leftovers:
                if os.path.isdir(path) and not os.path.islink(path):
                    shutil.rmtree(path)
                else:
                    disk.remove(path)
        return garbage


def _garbage(store: Store, retention: Retention, now: float) -> Garbage:
    inventory = Inventory(store)
    versions = [version for each in _histories(inventory) for version in retention.expired(each, now)]
    expired = {version.path for version in versions}
    audit = _audited(inventory, [path for path in inventory.typed if path not in expired], None)
    for error in audit.unneeded(inventory.objects):
        if not isinstance(error, Damaged | Missing):  # A newer Esther may need it in ways that we do not know.
            audit.report(error)
    if audit.faults:
        raise Unsafe(audit.faults)
    objects = [store.pool.path(digest) for digest in inventory.objects if digest not in audit.needed]
    leftovers = inventory.temporaries + [path for path in inventory.caches if _used(path) < now - CACHE_DAYS * DAY]
    leftovers += [path for path, members in steps.recorded(store) if not _can_undo(store, members, expired)]
    return Garbage(versions, objects, leftovers, sum(map(_size, [*expired, *objects, *leftovers])))


def _can_undo(store: Store, members: list[steps.Member], expired: set[str]) -> bool:
    return any(
        version.number == member.before and not version.undone and version.path not in expired
        for member in members
        for version in store.folder_of(member.name).history.versions(member.name.key)
    )


def _histories(inventory: Inventory) -> list[list[Version]]:
    """Return the versions of each name that has any, even if its folder is gone."""
    top = os.path.join(inventory.store.path, HISTORY, "")
    folders = {os.path.dirname(path) for path in inventory.typed if path.startswith(top)}
    histories = map(History, sorted({os.path.dirname(folder) for folder in folders if folder.endswith(SUFFIX)}))
    return [history.versions(key) for history in histories for key in history.names()]


def _used(path: str) -> float:
    status = os.lstat(path)
    return max(status.st_atime, status.st_mtime)


def _size(path: str) -> int:
    """Caches are written without the lock, so their temporary files come and go."""
    inside = [os.path.join(folder, name) for folder, _, names in os.walk(path) for name in names]
    with suppress(FileNotFoundError):
        return sum([os.lstat(each).st_size for each in inside or [path]])
    return 0


def restore(store: Store) -> list[str]:
    """Restore missing and damaged objects from the copies inside names and their earlier versions."""
    done: list[str] = []
    with store.lock():
        inventory = Inventory(store)
        while True:  # An object that is restored may turn out to need others.
            audit = _audited(inventory, inventory.typed, None)
            lost = {fault.error.path for fault in audit.faults if isinstance(fault.error, Damaged | Missing)}
            restored = _from_copies(store, inventory.typed, lost - set(done))
            if not restored:
                return done
            done += restored


def _from_copies(store: Store, files: list[str], lost: set[str]) -> list[str]:
    copies: dict[bytes, Object] = {}
    for path in files if lost else ():
        with suppress(StoreError):
            file = TypedFile.open(path)
            copies |= {digest: file.object(digest) for digest in file.places if store.pool.path(digest) in lost}
    if copies:
        store.pool.persist(copies.values())
    return [store.pool.path(digest) for digest in copies]
