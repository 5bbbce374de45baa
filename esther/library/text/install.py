"""`esther install`: makes the store follow a file, a folder or a repository, and loses no edit that was made here."""

from __future__ import annotations

import os
import stat
from collections.abc import Callable, Iterator

from msgspec import Struct
from msgspec.structs import replace

from esther.compiler.diagnostics.render import visible
from esther.compiler.diagnostics.source import Source
from esther.library.text import git, origins
from esther.library.text.origins import label, origin_of, text_digest
from esther.library.text.reading import Offer, Reader
from esther.session.run import warn
from esther.session.saving.publish import hiding_warnings
from esther.session.saving.update import Update, updating
from esther.session.scripts import read_script
from esther.session.state import SessionState
from esther.session.workspace import START
from esther.system import files
from esther.system.interface import STDERR
from store.encoding.entries import Entry, Link, Origin, Use, ValueName, fingerprint, is_instance_key
from store.errors import StoreError
from store.model.notation import show_scheme
from store.names import filenames
from store.names.folders import Name


def install(session: SessionState, given: str, *, is_forced: bool = False, trusted: bool = False) -> None:
    system = session.workspace.system
    if git.is_repository(given):
        with git.checked_out(given) as top:
            task = _Installation(session, git.identity(given), is_forced, trusted)
            task.run(lambda reader: reader.folder(top, is_confined=True))
    elif stat.S_ISDIR(mode := files.mode_of(system, given)):
        _Installation(session, system.files.real_path(given), is_forced, trusted).run(
            lambda reader: reader.folder(given)
        )
    else:
        script = read_script(system, given)
        is_file = stat.S_ISREG(mode) and files.standard_descriptor(given) is None
        _Installation(session, system.files.real_path(given) if is_file else "", is_forced).run(
            lambda reader: reader.script(script)
        )


def install_sent(session: SessionState, script: Source, source: str, *, is_forced: bool) -> None:
    """Install a script that came from another machine, where `source` tells it from others."""
    _Installation(session, source, is_forced).run(lambda reader: reader.script(script))


class _Plan(Struct):
    saved: dict[Name, Entry] = {}
    removed: list[Name] = []
    staying: list[Name] = []
    """Names that the source has not changed, and that were edited here unless they are `unedited`."""
    unedited: list[Name] = []
    foreign: dict[str, str] = {}
    """The titles of those replaced that the source did not give, each with where it was from."""
    conflicts: dict[str, None] = {}


class _Installation:
    """A pipe is no source, so what it gives is the user's own, as if it had been typed."""

    def __init__(self, session: SessionState, source: str, is_forced: bool, trusted: bool = False) -> None:
        self._session, self._workspace, self._source = session, session.workspace, source
        self._is_forced, self._trusted = is_forced, trusted
        self._into = self._workspace.saving_folder().name
        self._record = origins.read_record(self._workspace.store, source)

    def run(self, read: Callable[[Reader], Offer]) -> None:
        workspace, plans = self._workspace, []
        offer = read(Reader(workspace, self._is_from_source, trusted=self._trusted))
        warn(offer.warnings, self._session)
        store, folder = workspace.store, workspace.saving_folder()
        new = [name.key for name in offer.names if name.folder == folder.name and not folder.files(name.key)]

        def write() -> None:
            warnings = hiding_warnings(new, self._session)
            with updating(workspace) as update:
                self._record = origins.read_record(store, self._source)
                plans.append(self._apply(offer, update))
            self._note(offer, plans[0])
            self._tell(warnings)

        if not (is_real := workspace.write_store(write)):
            plans.append(self._apply(offer, update := Update(workspace)))
            workspace.system.files.write_store(lambda: None, [self._title(name) for name in plans[0].saved])
            update.follow()
            update.report()
        for name, entry in plans[0].saved.items():
            if isinstance(entry.meaning, ValueName):
                self._session.display.line(f"{self._title(name)} :: {show_scheme(entry.meaning.scheme)}")
        self._session.display.flush()
        self._tell(
            [f"{'removed' if is_real else 'would remove'} {self._title(name)}" for name in plans[0].removed]
            + [
                f"{'replaced' if is_real else 'would replace'} `{title}`, which {whence}"
                + "; `esther store undo` takes this install back" * is_real
                for title, whence in plans[0].foreign.items()
            ]
            + [f"kept your edit of `{self._title(name)}`" for name in plans[0].staying if name not in plans[0].unedited]
        )

    def _tell(self, lines: list[str]) -> None:
        files.write_text(self._workspace.system, STDERR, "".join([visible(line) + "\n" for line in lines]))

    def _title(self, name: Name) -> str:
        return name.key if name.folder == self._into else f"{os.path.relpath(name.folder, self._into)}/{name.key}"

    def _is_inside(self, folder: str) -> bool:
        return self._into == os.curdir or f"{folder}/".startswith(f"{self._into}/")

    def _is_from_source(self, name: Name, entry: Entry) -> bool:
        origin = origin_of(name, entry)
        is_ours = (origin and origin.source == self._source) or self._record.last_dump(name, entry)
        return bool(is_ours) and self._is_inside(name.folder)

    def _apply(self, offer: Offer, update: Update) -> _Plan:
        plan = self._plan(offer, update)
        if plan.conflicts:
            raise StoreError(
                "\n".join([
                    "Nothing was installed, as changes would be lost", *plan.conflicts,
                    "`--force` installs it anyway, and `esther store undo` takes that back",
                    "to keep both, first rename yours with `esther store mv`",
                ])
            )  # fmt: skip
        if not (offer.files or offer.names or plan.removed) and offer.is_folder:
            raise StoreError(f"{self._source} has no .est files")
        for name in plan.saved:  # Or the instances that the source has dropped would stay beside the new ones.
            if is_instance_key(name.key) and (old := update.stored(name)) and self._is_from_source(name, old):
                update.changes[name] = None
        noted = {name: fingerprint(offer.names[name]) for name in plan.staying}
        saved = {name: self._stamped(name, entry, noted) for name, entry in plan.saved.items()}
        update.save({**saved, **dict.fromkeys(plan.removed)})
        return plan

    def _stamped(self, name: Name, entry: Entry, noted: dict[Name, bytes]) -> Entry:
        """A user of a name that stays was checked with the source's version, and so has yet to follow."""

        def linked(use: Use) -> Use:
            if isinstance(link := use.target, Link) and (used := Name(link.folder or name.folder, link.key)) in noted:
                return Use(use.key, replace(link, fingerprint=noted[used]))
            return use

        definitions = entry.definitions and tuple(
            [replace(each, uses=tuple(map(linked, each.uses))) for each in entry.definitions]
        )
        origin = Origin(self._source, name.key, text_digest(entry)) if self._source else None
        return replace(entry, definitions=definitions, origin=origin)

    def _plan(self, offer: Offer, update: Update) -> _Plan:
        """Only installing again refuses, and only to lose an edit. Format 1 did not note where a name came from."""
        plan = _Plan()
        stored = [(name, update.stored(name)) for name in self._saved_names()]
        ours = {name: old for name, old in stored if old and self._is_from_source(name, old)}
        for name, new in offer.names.items():
            old = update.recorded(name)
            if old and not self._is_forced and self._is_more_than_its_dump(name, old, offer, update):
                plan.staying.append(name)
                plan.unedited += [] if self._is_edited(name, old) else [name]
            elif old is None or self._is_forced or self._is_replaceable(name, old, new):
                plan.saved[name] = new
            elif self._is_related(name, old):
                if self._is_untouched(name, old, offer):
                    plan.staying.append(name)
                else:
                    plan.conflicts[f"`{self._unit(name, old)}` was edited here, and the source has changed it too"] = (
                        None
                    )
            elif ours and _is_local(name, old) and not update.is_unrecorded(name):
                plan.conflicts[f"`{self._unit(name, old)}` was defined here, with other text"] = None
            else:
                plan.saved[name], origin = new, origin_of(name, old)
                whence = f"came from {origin.source}" if origin and not _is_local(name, old) else "was defined here"
                plan.foreign[self._unit(name, old)] = (
                    "an earlier release saved" if update.is_unrecorded(name) else whence
                )
        for name in list(plan.staying):  # A constructor that the user took out of a type stays out.
            for key in [key for each in offer.names[name].definitions or () for key in each.keys]:
                if update.stored(lost := Name(name.folder, key)) is None:
                    plan.saved.pop(lost, None)
        staying = {each.source for name in plan.staying for each in update.definitions(name)}
        for name, old in ours.items():
            if name not in offer.names:
                if self._is_forced or not self._is_edited(name, update.recorded(name) or old):
                    plan.removed.append(name)
                elif staying.isdisjoint([each.source for each in old.definitions or ()]):
                    plan.conflicts[f"`{self._unit(name, old)}` was edited here, and the source has dropped it"] = None
        return plan

    def _saved_names(self) -> Iterator[Name]:
        for folder, found in self._workspace.store.own_files() if self._source else ():
            if self._is_inside(folder):
                yield from sorted({Name(folder, filenames.parse(each)[0]) for each in found})

    def _unit(self, name: Name, entry: Entry) -> str:
        return self._title(Name(name.folder, entry.definitions[0].title if entry.definitions else name.key))

    def _is_edited(self, name: Name, entry: Entry) -> bool:
        origin, dumped = origin_of(name, entry), self._record.last_dump(name, entry)
        is_related = origin and _is_part(origin.source, self._source)
        return text_digest(entry) not in (origin and is_related and origin.digest, dumped and dumped.text)

    def _is_replaceable(self, name: Name, old: Entry, new: Entry) -> bool:
        """Any script may have a `Start`, and instances for other types stay beside the new ones."""
        if not self._is_edited(name, old) or text_digest(old) == text_digest(new):
            return True
        if self._is_from_source(name, old):
            return False
        if is_instance_key(name.key):
            return {each.title for each in old.definitions or ()}.isdisjoint(
                [each.title for each in new.definitions or ()]
            )
        is_same = fingerprint(old) == fingerprint(new) and old.doc in ("", new.doc)
        return is_same or name.key == START or not (self._source or old.origin)

    def _is_untouched(self, name: Name, old: Entry, offer: Offer) -> bool:
        if dumped := self._record.last_dump(name, old):
            return offer.files.get(offer.holders.get(name, "")) == dumped.file or dumped.text == text_digest(
                offer.names[name]
            )
        origin = origin_of(name, old)
        return bool(
            origin and _is_part(origin.source, self._source) and origin.digest == text_digest(offer.names[name])
        )

    def _is_more_than_its_dump(self, name: Name, old: Entry, offer: Offer, update: Update) -> bool:
        """From its dump a snapshot would come back as a definition, and what is behind could never catch up."""
        if not (self._record.last_dump(name, old) and self._is_untouched(name, old, offer)):
            return False
        return not old.definitions or any(update.outdated(name.folder, each) for each in old.definitions)

    def _is_related(self, name: Name, old: Entry) -> bool:
        origin = origin_of(name, old)
        return self._is_from_source(name, old) or bool(origin and _is_part(origin.source, self._source))

    def _note(self, offer: Offer, plan: _Plan) -> None:
        """Record a folder's files as installed, so that a dump may overwrite them."""
        if os.path.isdir(self._source):
            record = self._record
            record.files = {os.fsencode(path): digest for path, digest in offer.files.items()}
            record.holders = {label(name): os.fsencode(path) for name, path in offer.holders.items()}
            record.dumped = {key: dumped for key, dumped in record.dumped.items() if key in record.holders}
            origins.write_record(self._workspace.store, self._source, record)


def _is_local(name: Name, entry: Entry) -> bool:
    """Tell whether a name's text was written here, and is not as some source gave it."""
    return (origin := origin_of(name, entry)) is None or origin.digest != text_digest(entry)


def _is_part(first: str, second: str) -> bool:
    """Tell whether two sources are the same, or a folder and a file in it."""
    return bool(first and second) and (f"{first}/".startswith(f"{second}/") or f"{second}/".startswith(f"{first}/"))
