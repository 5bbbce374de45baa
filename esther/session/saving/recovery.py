"""Recovers the definitions of names that were saved in format 1, which has their source but not their uses.

The source is checked with versions of the user's names, present or earlier, that the stored code shows signs of. The
choice is certain if the result has the same trace as what is stored. Nothing is written.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from functools import cache

from msgspec import Struct

from esther.compiler.core import tree as core
from esther.compiler.diagnostics.problems import Problem
from esther.compiler.diagnostics.source import Source
from esther.compiler.resolve.data_files import FileProblem
from esther.compiler.resolve.definitions import group_definitions
from esther.compiler.resolve.environment import Environment
from esther.compiler.resolve.scope import Scope
from esther.compiler.syntax import tree
from esther.compiler.typecheck.units import check_declarations
from esther.migration import traces
from esther.session.saving.recording import recorded
from esther.session.saving.versions import Saved, Versions
from esther.session.workspace import Workspace
from esther.stdlib import sources
from store.encoding import entries
from store.encoding.entries import Definition, Entry, Instances, Link, Use, ValueName, fingerprint, is_instance_key
from store.encoding.objects import Ref
from store.errors import StoreError
from store.model.notation import TypePrinter, show_scheme
from store.model.types import Scheme
from store.names.folders import Name

MAX_ATTEMPTS = 64
"""How many choices of versions are tried for one definition. The first is nearly always right."""
_UNDEFINED = ("undefined", "undefined-type", "undefined-class", "not-a-constructor")


class Recovered(Struct, frozen=True):
    """`doubt` says why a definition is missing. A snapshot has neither, and only instances can have both."""

    definitions: tuple[Definition, ...] = ()
    doubt: Problem | None = None


class Recovery:
    def __init__(self, workspace: Workspace, versions: Versions) -> None:
        self._workspace, self._versions = workspace, versions
        self._known: dict[tuple[Name, bytes, str], Recovered] = {}

    def of(self, name: Name, entry: Entry) -> Recovered:
        if (identity := (name, fingerprint(entry), entry.source)) not in self._known:
            self._known[identity] = self._of_owner(name, entry) or self._recovered(name, entry)
        return self._known[identity]

    def _of_owner(self, name: Name, entry: Entry) -> Recovered | None:
        """A constructor or a method has the definition of its type or class."""
        if not isinstance(value := entry.meaning, ValueName):
            return None
        owners = [(entries.class_key(each.klass.name), each.klass) for each in value.scheme.context]
        owners += [(entries.type_key(con.name), con)] if (con := traces.declared_type(value)) else []
        for key, con in owners:
            for owner in self._versions.of(Name(name.folder, key)):
                is_same = con in entries.mentions(owner.entry.meaning) and entry.source in owner.entry.source
                if is_same and entry.source and owner.entry.definitions is None:
                    found = self.of(owner.name, owner.entry)
                    if found.doubt or name.key in found.definitions[0].keys:
                        return found
        return None

    def _recovered(self, name: Name, entry: Entry) -> Recovered:
        """The file of instances has the source of the newest. An earlier version may have that of another.

        One for an earlier type of the same name has been superseded, as it is in format 2.
        """
        pieces = [entry]
        if isinstance(entry.meaning, Instances):
            earlier = [entry, *[each.entry for each in self._versions.of(name)]]
            newest = {
                each.meaning.members[0]: each.source for each in earlier[::-1] if isinstance(each.meaning, Instances)
            }
            members = {TypePrinter().constraint(each.head): each for each in reversed(entry.meaning.members)}
            pieces = [Entry(Instances((each,)), source=newest.get(each, "")) for each in reversed(members.values())]
        found, doubt = list[Definition](), None
        for piece in pieces:
            try:
                found += _Search(name, piece, fingerprint(entry), self._versions, self._workspace).definitions()
            except Problem as problem:
                doubt = problem
            except StoreError as error:
                doubt = Problem("source-fails", None, cause=str(error).partition("\n")[0])
        return Recovered(tuple(found), doubt)


def was_snapshot(key: str, entry: Entry) -> bool:
    """The source of a snapshot is the line that saved it, and Python gives none."""
    target = re.sub(r"\s+infix[lr]?\s*\d?$", "", entry.source).rpartition(">>")[2].strip().strip("( )")
    return isinstance(entry.meaning, ValueName) and (not entry.source or (">>" in entry.source and target == key))


class _Search:
    """Looks for the names that one declaration was checked with. It is the layer that has them, too."""

    def __init__(self, name: Name, old: Entry, own: bytes, versions: Versions, workspace: Workspace) -> None:
        self._name, self._old, self._own, self._versions, self._workspace = name, old, own, versions, workspace
        self._options: dict[str, list[Saved | None]] = {}
        self._chosen: dict[str, int] = {}
        self._is_function = False
        """If not, its code is in pieces: the methods of an instance, or the value that a pattern takes apart."""
        self._code: list[core.Expr] = []
        self._signs: set[traces.Part] = set()

    def definitions(self) -> list[Definition]:
        key, old, pool = self._name.key, self._old, self._workspace.pool
        if not (source := self._own_source()):
            return []
        roots = entries.refs(old.meaning)
        pieces = set() if self._is_function else {*filter(_is_users, traces.nodes(pool, roots, lambda _: False))}
        self._code = list(traces.nodes(pool, roots, pieces.__contains__))
        self._signs = {part for node in self._code for part in traces.parts(node)}
        self._signs.update(*map(traces.written_with, traces.interface(pool, key, old.meaning)))
        failures: list[Problem] = []
        for _ in range(MAX_ATTEMPTS):
            for text in self._texts(source):
                try:
                    return [self._confirmed(text)]
                except Problem as problem:
                    failures.append(problem)
            if not self._choose_again():
                break
        raise _doubt(failures[0])

    def _parsed(self, text: str) -> Sequence[tree.Item]:
        return self._workspace.parse(Source(text, self._name.key))

    def _own_source(self) -> str:
        """The stored text reaches from a signature to its clauses, with all that stood between them."""
        key, text = self._name.key, self._old.source
        try:
            items = self._parsed(text)
        except Problem as problem:
            if was_snapshot(key, self._old):
                return ""
            raise _doubt(problem) from None
        if isinstance(self._old.meaning, ValueName) and all(isinstance(each, tree.Save) for each in items):
            return ""
        local = [each for each in items if isinstance(each, tree.Local)]
        if not all(isinstance(each, tree.Declaration) for each in items) or all(
            isinstance(each, tree.Signature) for each in items
        ):
            raise Problem("source-lost", None)
        with self._workspace.reading([]) as environment:
            function = group_definitions(local, Scope(environment), is_top=True).functions.get(key)
        self._is_function = function is not None
        clauses = [clause for _, clause in function.clauses] if function else []
        own = [
            each for each in local if each in clauses or (isinstance(each, tree.Signature) and each.name.text == key)
        ]
        return "\n".join([each.span.text for each in own]) if clauses and len(own) < len(items) else text

    def _texts(self, source: str) -> Iterator[str]:
        """A signature that was typed on an earlier line is not in the source, but the stored type can supply it."""
        yield source
        key, value, fixity = self._name.key, self._old.meaning, self._old.fixity
        if isinstance(value, ValueName) and not value.constructor:
            spelt = f"({key}) {fixity}" if fixity else key
            if not any(isinstance(each, tree.Signature) for each in self._parsed(source)):
                yield f"{spelt} :: {show_scheme(value.scheme)}\n{source}"

    def _confirmed(self, text: str) -> Definition:
        workspace, key, old = self._workspace, self._name.key, self._old
        declarations = [each for each in self._parsed(text) if isinstance(each, tree.Declaration)]
        used = {traces.library_of(part) for part in self._signs if isinstance(part, Ref)}
        libraries = [
            *[workspace.optional_library(name) for name in sources.OPTIONAL if name in used],
            workspace.library,
        ]
        with workspace.reading([self, *libraries]) as environment:
            standard = _noting_library(environment)
            environment.type_of_file, environment.may_narrow = self._type_of_file, False
            check_declarations(declarations, environment)
            declared = recorded(declarations, environment, workspace)
            if key not in declared:
                raise Problem("source-differs", None)
            found = [each for layers in environment.found.values() for layer, each in layers if layer is not self]
            library = {ref for each in (*found, *standard) for ref in entries.refs(each.meaning)}
            named, new = self._named(declared), declared[key]
            ours, theirs = [traces.trace(workspace.pool, key, each.meaning, named, library) for each in (old, new)]
        if ours != theirs or (isinstance(old.meaning, ValueName) and old.fixity != new.fixity):
            raise Problem("source-differs", None)
        (definition,) = new.definitions or ()
        uses = tuple(dict.fromkeys([self._linked(use, declared) for use in definition.uses]))
        return Definition(definition.title, definition.source, definition.keys, uses)

    def _named(self, declared: dict[str, Entry]) -> set[Ref]:
        """Return the code of all the versions that were considered, but for that of the declaration itself."""
        named: set[Ref] = set()
        for key, options in self._options.items():
            own = declared[key].meaning if key in declared else None
            for meaning in [each.entry.meaning for each in options if each]:
                if isinstance(meaning, Instances) and isinstance(own, Instances):
                    meaning = Instances(own.over(meaning).members[len(own.members) :])
                named.update(entries.refs(meaning) if own is None or isinstance(own, Instances) else ())
        return named

    def _linked(self, use: Use, declared: dict[str, Entry]) -> Use:
        """Give a link the form that saving would."""
        if not isinstance(link := use.target, Link):
            return use
        folder, noted = "" if link.folder == self._name.folder else link.folder, link.fingerprint
        if not folder and use.key == self._name.key:
            noted = self._own
        elif not folder and use.key in declared:
            noted = next((fingerprint(each.entry) for each in self._versions.of(self._name._replace(key=use.key))), b"")
        elif not noted and self.origin(use.key) == self._name._replace(key=use.key):
            noted = fingerprint(self.get(use.key))
        return Use(use.key, Link(folder, link.key, noted))

    def _type_of_file(self, path: str, _: object) -> Scheme:
        """The type that a file had is in the code that reads it, and the file may be another by now."""
        for node in self._code:
            match node:
                case core.Apply(Ref(), (core.TypeCode(type_, ()), _, core.Lit(value))) if value == path:
                    return Scheme(0, type_)
        raise FileProblem(f"the type that {path} had is not known")

    # The choice of versions

    def _choice(self, key: str) -> Saved | None:
        if key not in self._options:
            self._options[key] = self._likely(key)
        return self._options[key][self._chosen.setdefault(key, 0)]

    def _choose_again(self) -> bool:
        """Take the next option for the last key that has one. The keys that were asked for after it start anew."""
        while self._chosen:
            key, position = self._chosen.popitem()
            if position + 1 < len(self._options[key]):
                self._chosen[key] = position + 1
                return True
        return False

    def _likely(self, key: str) -> list[Saved | None]:
        """None stands for the library's name, or for none. A type, a class or an instance may have left no sign."""
        found: dict[tuple[Name, bytes], Saved] = {}
        for each in self._versions.visible(self._name.folder, key) if key != self._name.key or " " in key else ():
            found.setdefault((each.name, fingerprint(each.entry)), each)
        shown = [each for each in found.values() if self._has_sign(each.entry)]
        shown.sort(key=lambda each: traces.declared_type(each.entry.meaning) not in self._signs)
        if not shown and " " in key:
            shown = [each for each in found.values() if each.entry.definitions is None]
        may_be_absent = not shown or is_instance_key(key) or self._workspace.library.get(key)
        return [*shown, *[None] * bool(may_be_absent)]

    def _has_sign(self, entry: Entry) -> bool:
        meaning = entry.meaning
        if isinstance(meaning, ValueName):
            return meaning.ref in self._signs or meaning.constructor in self._signs
        if isinstance(meaning, entries.ClassName):
            return not meaning.is_synonym and meaning.constraints[0].klass in self._signs
        return not self._signs.isdisjoint([*entries.refs(meaning), traces.declared_type(meaning)])

    def get(self, key: str, /) -> Entry | None:
        chosen = self._choice(key)
        return chosen.entry if chosen else None

    def origin(self, key: str) -> Name | None:
        chosen = self._choice(key)
        return chosen.name if chosen else None

    def __iter__(self) -> Iterator[str]:
        return iter(())


def _is_users(node: core.Expr) -> bool:
    return isinstance(node, Ref) and not traces.library_of(node)


def _noting_library(environment: Environment) -> list[Entry]:
    """Return a list that will get the library's entries that syntax such as `[1..]` stands for."""
    noted: list[Entry] = []
    read = environment.standard

    def standard(key: str) -> Entry | None:
        noted.extend(filter(None, [entry := read(key)]))
        return entry

    environment.standard = cache(standard)
    return noted


def _doubt(problem: Problem) -> Problem:
    from esther.compiler.diagnostics.render import sentences

    if problem.headline.code in _UNDEFINED:
        return Problem("used-unsaved", None, name=problem.headline.facts["name"])
    if problem.headline.code == "source-differs":
        return problem
    return Problem("source-fails", None, cause=sentences(problem)[0])
