"""Renames a saved name in its definition and in all its users, in one step.

The checker says where a name is used. Each rewritten source is then checked with the new name standing for the old
one, and must mention the same names and give the same code as before. So nothing is captured.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

from msgspec.structs import replace

from esther.compiler.diagnostics.problems import Problem
from esther.compiler.diagnostics.render import sentences
from esther.compiler.diagnostics.source import Source, Span
from esther.compiler.resolve.definitions import group_definitions
from esther.compiler.resolve.environment import Environment
from esther.compiler.resolve.scope import Scope
from esther.compiler.syntax import tree
from esther.compiler.syntax.lexer import plain_tokens
from esther.compiler.syntax.parser import tokens_of
from esther.compiler.syntax.walk import walk
from esther.library.examples.renaming import renamed_in_doc
from esther.library.resolution import Resolved, as_saved, resolved
from esther.library.rewriting import is_word, rewritten
from esther.session.saving.links import listed
from esther.session.saving.rechecking import Unit
from esther.session.saving.update import Update
from esther.session.workspace import Workspace
from store.encoding.entries import (
    ClassName,
    Definition,
    Entry,
    Instances,
    Link,
    TypeName,
    Use,
    ValueName,
    class_key,
    is_instance_key,
)
from store.errors import StoreError
from store.model.types import Con
from store.names.directory import HOME
from store.names.folders import Name, require_storable


def rename(name: Name, word: str, workspace: Workspace) -> Renaming:
    """Give a name a new last word. If that raises, nothing has changed."""
    with workspace.store.writing():
        (renaming := Renaming(name, word, _Rewriting(workspace))).prepare()
        renaming.update.commit()
    return renaming


class _Rewriting(Update):
    """An update in which a definition that was given is checked again even if nothing that it uses has changed."""

    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace)
        self.rewritten: set[tuple[str, str]] = set()
        """The identities of the users whose text has changed."""
        self._given: set[int] = set()

    def _is_news(self, unit: Unit) -> bool:
        return unit.identity in self.rewritten or Name(unit.folder, unit.definition.keys[0]) not in self.asked

    def rewrite(self, named: Mapping[Name, Entry | None]) -> None:
        self.changes |= named
        self.renew(named)
        self._given = {id(each) for entry in named.values() if entry for each in entry.definitions or ()}

    def outdated(self, folder: str, definition: Definition) -> list[Name]:
        name = Name(folder, definition.keys[0])
        return super().outdated(folder, definition) or [name] * (id(definition) in self._given)


class Renaming:
    def __init__(self, name: Name, word: str, update: _Rewriting) -> None:
        self.name, self.old, self.new = name, name.key.rpartition(" ")[2], word
        self.update, self._workspace = update, update.workspace
        self.moved = {name: self._respelt(name.key)}
        """The new key of each name that gets one. The key of an instance has its class and its type in it."""
        if (entry := update.entry(name)) is None:
            raise StoreError(f"`{name.key}` is removed\n`esther store undo` brings it back")
        self._entry, self._own = entry, [Unit(name.folder, each) for each in update.definitions(name)]
        self._is_method = " " not in name.key and any(
            each.definition.title.startswith(class_key("")) for each in self._own
        )

    def _respelt(self, key: str) -> str:
        return key.removesuffix(self.old) + self.new

    def _refusal(self, cause: str) -> StoreError:
        return StoreError(f"Cannot rename `{self.name.key}` to `{self.new}`\n{cause}")

    def prepare(self) -> None:
        update = self.update
        self._check_word()
        if doubt := update.doubt(self.name):
            raise self._refusal(f"{sentences(doubt)[0]}\ndefine it again first, as with `esther store edit`")
        units = self._units()
        for name, key in self.moved.items():
            if update.store.folder_of(name).files(key):
                raise self._refusal(f"`{key}` exists already; `esther store rm` removes it")
        was_behind = {
            name for unit in units if update.outdated(unit.folder, unit.definition) for name in unit.names(update)
        }
        if not self._keeps_code() and (stuck := sorted(was_behind & self.moved.keys())):
            raise self._refusal(f"{listed(stuck)} must be mended first: `esther store ls --behind` says why")
        changed = self._entries(units)
        update.renamed = {name: Name(name.folder, key) for name, key in self.moved.items()}
        update.rewrite({**dict.fromkeys(self.moved), **changed})
        update.follow()
        was_behind |= {Name(name.folder, self.moved[name]) for name in was_behind & self.moved.keys()}
        for each in update.behind:
            if was_behind.isdisjoint(each.unit.names(update)):
                raise self._refusal(f"`{update.title(each.unit)}` would no longer fit:\n{each.error}")
        update.followed += [each.unit for each in update.behind if each.unit.identity in update.rewritten]
        update.behind.clear()

    def _keeps_code(self) -> bool:
        """The names of types, constructors, classes and methods are part of their hashes. Those of values are not."""
        meaning = self._entry.meaning
        if isinstance(meaning, ValueName):
            return not (meaning.constructor or self._is_method)
        if isinstance(meaning, TypeName):
            return not (isinstance(meaning.body, Con) and meaning.body.name == self.old)
        return isinstance(meaning, ClassName) and meaning.is_synonym

    def _check_word(self) -> None:
        meaning, fixity = self._entry.meaning, self._entry.fixity
        if isinstance(meaning, Instances):
            raise self._refusal("an instance has no name of its own: rename its class or its type")
        try:
            tokens = [(token.kind, token.end - token.start) for token in plain_tokens(self.new)[:-1]]
        except Problem:
            tokens = []
        if (
            self.new == "_"
            or tokens not in ([(kind, len(self.new))] for kind in ("NAME", "SYMBOL", "_CARET"))
            or (is_word(self.new) and "." in self.new)
        ):
            raise self._refusal("that is no valid name")
        if not is_word(self.new) and not (fixity or (isinstance(meaning, ClassName) and not is_word(self.old))):
            raise self._refusal("only an operator can have symbols for a name")
        is_constructor = isinstance(meaning, ValueName) and meaning.constructor is not None
        if (is_constructor or isinstance(meaning, TypeName)) and is_word(self.new) and not self.new[0].isupper():
            raise self._refusal(f"the name of a {'constructor' if is_constructor else 'type'} starts with a capital")
        require_storable(self.moved[self.name], fixity)

    def _units(self) -> list[Unit]:
        """Return the definitions that may have to change, and find the other names that move."""
        update, folder = self.update, self.name.folder
        for node in [node for unit in self._own for node in self._workspace.parse(Source(unit.definition.source))]:
            if isinstance(node, tree.Class) and node.name.text == self.old and node.name in _signed(node.members):
                self.moved |= {Name(folder, key): self._respelt(key) for key in (self.old, class_key(self.old))}
                self._is_method = True  # A class that is written as its one method shares its name.
        if self._keeps_code():
            names = update.users(self.name, update.index)
        else:
            members = [name for unit in self._own for name in unit.names(update)]
            names = sorted(update.with_users(members, update.index))
            places = [
                at for at, kind in ((1, "class"), (2, "type")) if Name(folder, f"{kind} {self.old}") in self.moved
            ]
            for name in [name for name in names if is_instance_key(name.key)]:
                words = [
                    self.new if at in places and each == self.old else each
                    for at, each in enumerate(name.key.split(" "))
                ]
                self.moved |= {name: " ".join(words)} if " ".join(words) != name.key else {}
        units = [*self._own, *[Unit(name.folder, each) for name in names for each in update.definitions(name)]]
        return list({unit.identity: unit for unit in units}.values())

    def _entries(self, units: list[Unit]) -> dict[Name, Entry]:
        """Return the names with their new sources and uses. They get their new meanings by being checked again."""
        update, entries = self.update, dict[Name, Entry]()
        if not self._own:
            target = rf"(>>\s*\(?\s*){re.escape(self.old)}(?=\s*(\)|infix|\Z))(?!.*>>)"
            source = re.sub(target, lambda found: found[1] + self.new, self._entry.source, flags=re.DOTALL)
            entries[self.name] = replace(self._entry, source=source, doc=self._doc(self.name, self._entry))
        for unit in units:
            old, (source, declared) = unit.definition, self._source(unit)
            key_of = {key: self.moved.get(Name(unit.folder, key), key) for key in (*old.keys, old.title)}
            uses = tuple([self._use(unit.folder, use) for use in old.uses])
            if (source, uses) == (old.source, old.uses) and all(key == new for key, new in key_of.items()):
                continue
            if source != old.source and unit not in self._own:
                update.rewritten.add((unit.folder, source))
            new = replace(old, source=source, keys=tuple([key_of[key] for key in old.keys]), uses=uses, places=b"")
            for name in unit.names(update):
                entry = entries.get(name) or update.recorded(name)
                assert entry is not None
                definitions = [
                    replace(new, title=key_of.get(each.title, each.title)) if each.source == old.source else each
                    for each in entry.definitions or ()
                ]
                part = declared.get(key_of[name.key]) if not is_instance_key(name.key) else None
                text = source if entry.source == old.source else part.source if part else entry.source
                entries[name] = replace(entry, source=text, definitions=tuple(definitions))
        for name, entry in entries.items():
            meaning = Instances(()) if name in self.moved and is_instance_key(name.key) else entry.meaning
            entries[name] = replace(entry, meaning=meaning, doc=self._doc(name, entry))
        return {Name(name.folder, self.moved.get(name, name.key)): entry for name, entry in entries.items()}

    def _doc(self, name: Name, entry: Entry) -> str:
        keys = [each.key for each in self.moved if not is_instance_key(each.key)]
        return (
            renamed_in_doc(entry.doc, keys, self.new, self._workspace) if self._is_seen_from(name.folder) else entry.doc
        )

    def _is_seen_from(self, folder: str) -> bool:
        return folder == self.name.folder or (
            self.name.folder == HOME and not self.update.entry(Name(folder, self.name.key))
        )

    def _use(self, folder: str, use: Use) -> Use:
        if isinstance(link := use.target, Link) and (key := self.moved.get(Name(link.folder or folder, link.key))):
            return Use(key if is_instance_key(key) else self._respelt(use.key), replace(link, key=key))
        return use

    def _source(self, unit: Unit) -> tuple[str, dict[str, Entry]]:
        """Return a definition's new source, and what that declares."""
        definition, is_own, title = unit.definition, unit in self._own, self.update.title(unit)
        spelt = {use.key: self._use(unit.folder, use).key for use in definition.uses}
        spelt |= {name.key: key for name, key in self.moved.items() if is_own}
        spelt = {old: new for old, new in spelt.items() if old != new and not is_instance_key(old)}
        is_instance = self._is_method and self._is_instance(definition)
        if not (spelt or is_instance):
            return definition.source, {}
        meanings = as_saved(unit, self.update)
        try:
            before = resolved(Source(definition.source, title), meanings, self._workspace)
        except Problem as problem:
            raise self._refusal(f"`{title}` must be mended first, as its text no longer checks:\n{problem}") from None
        mentioned = [(span, key) for span, key in before.environment.mentions if not is_instance_key(key)]
        if not {*definition.keys, *[key for _, key in mentioned]}.isdisjoint(spelt.values()):
            raise self._refusal(f"`{title}` uses another `{self.new}`, which would be hidden")
        spans = [span for span, key in mentioned if key in spelt]
        spans += self._declaring(before, unit) if is_own else ()
        try:
            source = Source(self._replaced(before, spans), title)
            after = resolved(source, [(spelt.get(key, key), entry) for key, entry in meanings], self._workspace)
        except Problem as problem:
            cause = "; ".join(sentences(problem)[:1])
            raise self._refusal(self._capture(before, title) or f"`{title}` would no longer check: {cause}") from None
        now = Counter([key for _, key in after.environment.mentions if not is_instance_key(key)])
        old_code, new_code = [
            {spelt.get(key, key): entry.meaning for key, entry in each.environment.declared.items()}
            for each in (before, after)
        ]
        is_same = old_code == new_code or (is_own and not self._keeps_code())
        if not is_same or now != Counter([spelt.get(key, key) for _, key in mentioned]):
            raise self._refusal(self._capture(before, title) or f"`{title}` would no longer mean what it does")
        if is_instance:
            members = [
                member for node in before.declarations if isinstance(node, tree.Instance) for member in node.members
            ]
            return self._replaced(before, [*spans, *self._heads(members, before.environment)]), {}
        return source.text, after.environment.declared

    def _is_instance(self, definition: Definition) -> bool:
        """Tell whether a definition is an instance of the class whose method is renamed."""
        klass = self._own[0].definition.title.rpartition(" ")[2]
        return any(key.startswith(f"instance {klass} ") for key in definition.keys)

    def _capture(self, before: Resolved, title: str) -> str:
        names = [node for node in walk(*before.declarations) if isinstance(node, tree.Name) and node.text == self.new]
        return f"`{title}` has a local `{self.new}`, which would be taken for it" if names else ""

    def _replaced(self, before: Resolved, spans: list[Span]) -> str:
        tokens = tokens_of(before.source, self._workspace.libraries.tables)
        return rewritten(before.source, before.declarations, spans, self.old, self.new, tokens)

    def _declaring(self, before: Resolved, unit: Unit) -> Iterator[Span]:
        """Yield where its own definition declares the name."""
        keys, environment = {name.key for name in self.moved}, before.environment
        if self.old in keys:
            yield from [span for span, key, _ in environment.sites if key == self.old == span.text]
            yield from self._heads([each for each in before.declarations if isinstance(each, tree.Local)], environment)
        for node in before.declarations:
            if isinstance(node, tree.DataType | tree.Synonym) and node.name.text == self.old and self.old not in keys:
                yield node.name.span
            elif isinstance(node, tree.Class):
                yield from self._heads(list(node.members), environment) if self.old in keys else ()
                classes = [node.name, *[each.klass for each in walk(node) if isinstance(each, tree.Context)]]
                yield from [each.span for each in classes if class_key(each.text) in keys]

    def _heads(self, members: list[tree.Local], environment: Environment) -> list[Span]:
        """Return where signatures and clauses have the name, as opposed to a parameter of that name."""
        found = _signed(members)
        function = group_definitions(members, Scope(environment), is_top=True).functions.get(self.old)
        for patterns, clause in function.clauses if function else ():
            parameters = [node.span for node in walk(patterns)]
            found += [node for node in walk(clause.left) if isinstance(node, tree.Name) and node.span not in parameters]
        return [name.span for name in found if name.text == self.old]


def _signed(members: Sequence[tree.Local]) -> list[tree.Name]:
    return [member.name for member in members if isinstance(member, tree.Signature)]
