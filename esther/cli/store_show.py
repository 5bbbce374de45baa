"""`esther store show`, `users`, `uses` and `diff`: reading saved definitions."""

from __future__ import annotations

from collections.abc import Callable, Iterable

import click

from esther.cli.store_arguments import defined, names_of, saved_words
from esther.cli.store_group import SYSTEM, command, in_folder, say, say_source, tell
from esther.cli.store_wording import difference, signature
from esther.compiler.diagnostics.render import render_warnings
from esther.compiler.graph import reached
from esther.library.texts import definition_text, unit_text, with_doc
from esther.session.saving.links import Links, links, listed
from esther.session.saving.rechecking import Unit
from esther.session.workspace import Workspace
from store.encoding.entries import Entry, ValueName, class_key, is_instance_key
from store.errors import StoreError
from store.names import revisions
from store.names.directory import Store
from store.names.folders import Name
from store.names.history import Version
from store.names.users import Users

_names = click.argument("words", nargs=-1, required=True, metavar="NAME...", shell_complete=saved_words)
_all = click.option("--all", "-a", "is_deep", is_flag=True, help="List the indirect ones too.")


@command("show")
@_names
@in_folder
def show(kept: Store, words: tuple[str, ...], within: str | None) -> None:
    """Print definitions with their doc comments, as they can be typed again."""
    known = Links(workspace := Workspace(kept.path, SYSTEM))
    names, texts = names_of(workspace, words, within), list[str]()
    for name in names:
        units = [Unit(name.folder, each) for each in known.definitions(name)]
        texts += [unit_text(unit, known) for unit in units] or [_text(name.key, _declaring(name, known))]
    say_source("\n\n".join(dict.fromkeys(texts)))
    tell(*render_warnings(known.warnings(names, set(), is_deep=False)).splitlines())


def _declaring(name: Name, known: Links) -> Entry:
    """A method of the library is shown with its class."""
    entry = defined(name, known)
    for constraint in entry.meaning.scheme.context[:1] if isinstance(entry.meaning, ValueName) else ():
        klass = known.entry(Name(name.folder, class_key(constraint.klass.name)))
        if klass and entry.source and entry.source in klass.source:
            return klass
    return entry


def _text(key: str, entry: Entry) -> str:
    if entry.definitions:
        return "\n\n".join([definition_text(each, entry) for each in entry.definitions])
    return with_doc(entry.doc, entry.source or f"// {signature(key, entry, entry.fixity)} was saved without a source")


@command("users")
@_names
@_all
@in_folder
def users(kept: Store, words: tuple[str, ...], is_deep: bool, within: str | None) -> None:
    """List the saved names that use these, in any folder. Those of a type or class include its members' users."""
    known = Links(workspace := Workspace(kept.path, SYSTEM))
    names = names_of(workspace, words, within)
    _require_own(names, kept)
    for name in [name for name in names if " " in name.key and not is_instance_key(name.key)]:
        names += [member for each in known.definitions(name) for member in Unit(name.folder, each).names(known)]
    index = Users(kept, names)
    _list(_related(names, lambda name: known.users(name, index), is_deep), known, workspace, within)


@command("uses")
@_names
@_all
@in_folder
def uses(kept: Store, words: tuple[str, ...], is_deep: bool, within: str | None) -> None:
    """List the saved names that these use. Those of the standard library are left out."""
    known = Links(workspace := Workspace(kept.path, SYSTEM))
    names = names_of(workspace, words, within)
    _require_own(names, kept)
    for name in names:
        defined(name, known)
        if doubt := known.doubt(name):
            raise doubt
    found = [
        name for name in _related(names, known.uses, is_deep) if known.entry(name) or not is_instance_key(name.key)
    ]
    _list(found, known, workspace, within, by_title=False)


def _require_own(names: Iterable[Name], kept: Store) -> None:
    for name in names:
        if kept.is_in_library(kept.folder_of(name)):
            raise StoreError(f"`{name.key}` is in a library, and only the uses of your own names are recorded")


def _related(names: list[Name], step: Callable[[Name], list[Name]], is_deep: bool) -> set[Name]:
    steps = reached(names, step).values() if is_deep else map(step, names)
    return {name for found in steps for name in found}.difference(names)


def _list(
    names: Iterable[Name], known: Links, workspace: Workspace, within: str | None, *, by_title: bool = True
) -> None:
    """By title, a type stands for its constructors and a class for its methods."""
    lines, here = [], within or workspace.saving_folder().name
    for name in sorted(names, key=lambda name: (name.folder != here, name)):
        if by_title and any(" " in each.title for each in known.definitions(name)) and " " not in name.key:
            name = Name(name.folder, known.definitions(name)[0].title)
        title, entry = name.key if name.folder == here else "/".join(name), known.entry(name)
        lines.append(signature(title, entry, None) if entry else f"{title} (removed)")
    say(*dict.fromkeys(lines))


@command("diff")
@click.argument("words", nargs=-1, required=True, metavar="NAME [OLD [NEW]]", shell_complete=saved_words)
@in_folder
def diff(kept: Store, words: tuple[str, ...], within: str | None) -> None:
    """Compare two versions of a name, by the numbers that `log` gives. By default, the previous and the current one."""
    workspace = Workspace(kept.path, SYSTEM)
    numbers = [int(word) for word in words[1:] if word.isascii() and word.isdecimal() and len(word) < 20]
    name, *others = names_of(workspace, words[: len(words) - len(numbers)], within)
    if others or len(numbers) > 2:
        raise click.UsageError("Give one name, and at most two numbers of versions")
    folder = kept.folder_of(name)
    with kept.lock():
        log = revisions.log(folder, name.key)
        given = [revisions.numbered(kept, name, number) for number in numbers]
        old = given[0] if given else log.previous()
        if old is None:
            raise StoreError(f"`{name.key}` has no earlier version\n`esther store log` lists its versions")
        new = given[1] if len(given) == 2 else log.current
        before = revisions.verified(folder, name.key, old)
        after = revisions.verified(folder, name.key, new) if new else None
    texts = _text(name.key, before), _text(name.key, after) if after else ""
    if lines := difference(*texts, _label(name, old), _label(name, new)):
        say_source("\n".join(lines))
    elif after and new:
        say(f"Versions {old.number} and {new.number} of `{name.key}` have the same text" + _cause(name, before, after))
        types = [signature(name.key, entry, entry.fixity) for entry in (before, after)]
        say(*([f"-{types[0]}", f"+{types[1]}"] if types[0] != types[1] else []))


def _label(name: Name, version: Version | None) -> str:
    return f"{name.key} (version {version.number})" if version else f"{name.key} (removed)"


def _cause(name: Name, before: Entry, after: Entry) -> str:
    old, new = [
        {(used, link.fingerprint) for each in entry.definitions or () for used, link in links(name.folder, each)}
        for entry in (before, after)
    ]
    if changed := sorted({used for used, fingerprint in old ^ new if fingerprint}):
        return f": only what it uses has changed, {listed(changed)}"
    return "" if before.meaning == after.meaning else ", but not the same value"
