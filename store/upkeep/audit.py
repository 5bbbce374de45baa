"""Verifies files and objects, and all that they need. It decodes everything, and runs and unpickles nothing."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Protocol

from msgspec import Struct

from store.encoding import codec, definitions, entries, objects
from store.encoding.entries import Entry
from store.encoding.files import Container, TypedFile
from store.encoding.objects import Object, Ref
from store.encoding.tokens import Reader
from store.errors import Damaged, Decoding, Inaccessible, StoreError


class TypeChecker(Protocol):
    """What the store cannot do itself, as it knows neither Core nor the rules of types."""

    def read_code(self, group: Object) -> tuple[int, Sequence[Ref]]:
        """Decode a group of code, and return how many members it has and what they refer to."""

    def container(self, file: Container, held: Sequence[Entry]) -> list[StoreError]:
        """Return what is ill typed in a well-formed file, or in the stored objects that it needs."""

    def faults_of(self, digest: bytes) -> list[StoreError]:
        """Return what is ill typed in one stored object."""


class Fault(Struct):
    """Something that is damaged or missing, and the files that cannot work without it."""

    error: StoreError
    dependents: list[str]


class _Summary(Struct, frozen=True):
    """The facts kept about a sound object. A `Ref` into it must be below `members`."""

    origin: str
    needs: Sequence[bytes]
    members: int = 0
    refs: Sequence[Ref] = ()


class Audit:
    def __init__(self, read_object: Callable[[bytes], Object], checker: TypeChecker | None) -> None:
        """Without a `checker` nothing is decoded, and only checksums and needs are verified."""
        self._read_object, self._checker = read_object, checker
        self._faults: dict[str, Fault] = {}
        self._stored: dict[bytes, _Summary | StoreError] = {}
        self._sound: set[bytes] = set()  # Stored objects whose transitive dependencies are all sound.
        self.needed: set[bytes] = set()
        """The stored objects that the files which were examined need."""

    @property
    def faults(self) -> list[Fault]:
        return list(self._faults.values())

    def report(self, error: StoreError, dependent: str | None = None) -> None:
        fault = self._faults.setdefault(str(error), Fault(error, []))
        if dependent is not None and dependent not in fault.dependents[-1:]:
            fault.dependents.append(dependent)

    def file(self, path: str) -> None:
        try:
            file = TypedFile.open(path)
            self.container(file, [file.entry])
        except StoreError as error:
            if not isinstance(error, Inaccessible) or os.path.lexists(path):  # Else a shell has just moved it.
                self.report(error)

    def container(self, file: Container, held: Sequence[Entry]) -> None:
        """Raise what is wrong with the file itself, and report what is wrong with the stored objects it needs."""
        own = {digest: self._summary(file.object(digest)) for digest in file.places}
        needs = [digest for entry in held for digest in entries.needs(entry)]
        header = _Summary(file.name, needs, refs=[ref for entry in held for ref in entries.refs(entry.meaning)])
        roots = [digest for summary in (header, *own.values()) for digest in summary.needs if digest not in own]
        for error in (errors := self._follow(roots)):
            self.report(error, file.name)
        for summary in header, *own.values():
            self._verify_refs(summary, own)
        for error in self._checker.container(file, held) if self._checker and not errors else ():
            self.report(error, None if isinstance(error, Damaged) and error.path == file.name else file.name)

    def unneeded(self, digests: Iterable[bytes]) -> list[StoreError]:
        """Return what is wrong with those stored objects that no file needs. What they need may well be gone."""
        errors: list[StoreError] = []
        for digest in [each for each in digests if each not in self.needed]:
            if isinstance(summary := self._stored_summary(digest), StoreError):
                errors.append(summary)
            elif self._checker:
                own = [each for each in self._checker.faults_of(digest) if isinstance(each, Damaged)]
                errors += [each for each in own if each.path == summary.origin]
        return errors

    def _follow(self, roots: Iterable[bytes]) -> list[StoreError]:
        errors, reached, pending = [], set(), list(roots)
        while pending:
            if (digest := pending.pop()) in reached or digest in self._sound:
                continue
            reached.add(digest)
            if isinstance(summary := self._stored_summary(digest), StoreError):
                errors.append(summary)
                continue
            pending += summary.needs
            try:
                self._verify_refs(summary, {})
            except Damaged as error:
                errors.append(error)
        self.needed |= reached
        if not errors:
            self._sound |= reached
        return errors

    def _stored_summary(self, digest: bytes) -> _Summary | StoreError:
        if digest not in self._stored:
            try:
                self._stored[digest] = self._summary(self._read_object(digest))
            except StoreError as error:
                self._stored[digest] = error.with_traceback(None)
        return self._stored[digest]

    def _summary(self, found: Object) -> _Summary:
        if self._checker is None:
            return _Summary(found.origin, found.needs)
        members, refs = _decoded(found, self._checker)
        return _Summary(found.origin, found.needs, members, [ref for ref in refs if ref.digest != found.digest])

    def _verify_refs(self, summary: _Summary, own: Mapping[bytes, _Summary]) -> None:
        for ref in summary.refs if self._checker else ():
            target = own.get(ref.digest) or self._stored_summary(ref.digest)
            if isinstance(target, _Summary) and ref.member >= target.members:
                raise Damaged(summary.origin, f"it refers to code that the object {ref.digest.hex()} does not hold")


def _decoded(found: Object, checker: TypeChecker) -> tuple[int, Sequence[Ref]]:
    if found.kind == objects.CODE:
        return checker.read_code(found)
    if found.kind == objects.VALUE:
        linkage = codec.Unlinked()
        codec.decode(found, linkage)
        return 1, list(linkage.refs)
    if found.kind == objects.TYPES:
        definitions.decode_types(found)
    elif found.kind == objects.CLASS:
        definitions.decode_class(found)
    else:
        with Decoding(found.origin):
            Reader(memoryview(found.data)[2:])
    return 0, ()
