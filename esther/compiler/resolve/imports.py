"""Imports, as layers of names. A qualified name is a key like any other: `B.helper`, `type B.Tree`, `B.+++`."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING

from msgspec import Struct

from esther.compiler.diagnostics.problems import Note, Problem
from esther.compiler.diagnostics.source import Span
from esther.compiler.syntax.tree import unqualified
from store.encoding.entries import Entry, is_instance_key

if TYPE_CHECKING:
    from esther.compiler.resolve.environment import Layer
    from store.names.folders import Name


class Module(Struct, eq=False):
    """A file or a library. `written` is how an import names it, and `identity` is the same by whichever route."""

    written: str
    identity: str
    names: Layer
    imports: Sequence[Import] = ()
    has_instances: bool = True

    def reached(self, onward: Callable[[Module], Iterable[Module]]) -> list[Module]:
        """Return this module and those that it leads to, each once, the later import first."""
        found, pending = dict[str, Module](), [self]
        while pending:
            if (module := pending.pop()).identity not in found:
                found[module.identity] = module
                pending += reversed(list(onward(module)))
        return list(found.values())

    def passed_on(self) -> list[Module]:
        return [each.module for each in self.imports if each.is_plain]

    def definers(self, key: str) -> list[Module]:
        """A module passes on the names that it imports plainly, except those that it defines itself."""
        if not self.imports:
            return [self] if self.names.get(key) else []
        reached = self.reached(lambda each: () if each.names.get(key) else each.passed_on())
        return [each for each in reached if each.names.get(key)]


class Import(Struct, frozen=True, eq=False):
    """A module's instances, its names after the `qualifier` if there is one, and if it `is_plain`, as they are.

    `hidden` are the plain keys that the shell has defined since.
    """

    module: Module
    qualifier: str = ""
    is_plain: bool = False
    hidden: frozenset[str] = frozenset()

    def definers(self, key: str) -> list[tuple[Module, str]]:
        """Return each module that gives the key a meaning, with its own key for that."""
        if is_instance_key(key):
            return [(self.module, key)] if self.module.has_instances else []
        kind, space, name = key.rpartition(" ")
        if self.qualifier and name.startswith(f"{self.qualifier}."):
            key = kind + space + name.removeprefix(f"{self.qualifier}.")
        elif not self.is_plain or key in self.hidden:
            return []
        return [(module, key) for module in self.module.definers(key)] if key[-1:].strip() else []

    def get(self, key: str, /) -> Entry | None:
        return next((module.names.get(own) for module, own in self.definers(key)), None)

    def hiding(self, keys: Iterable[str]) -> Import:
        return Import(self.module, self.qualifier, self.is_plain, self.hidden.union(keys))

    def origin(self, key: str) -> Name | None:
        """Return the saved name that a key stands for, if it comes from a folder of the store."""
        module, own = self.definers(key)[0]
        found: Name | None = module.names.origin(own) if hasattr(module.names, "origin") else None
        return found

    def __iter__(self) -> Iterator[str]:
        yield from filter(is_instance_key, self.module.names if self.module.has_instances else ())
        modules = self.module.reached(Module.passed_on) if self.is_plain or self.qualifier else []
        for key in dict.fromkeys([key for module in modules for key in module.names if not is_instance_key(key)]):
            kind, space, name = key.rpartition(" ")
            if self.is_plain and key not in self.hidden:
                yield key
            if self.qualifier:
                yield f"{kind}{space}{self.qualifier}.{name}"


def with_instances(imports: Sequence[Import]) -> list[Import]:
    """Add an import of only the instances for each module that these depend on."""
    reached = Module("", "", {}, imports).reached(lambda module: [each.module for each in module.imports])
    own = {each.module.identity for each in imports}
    return [*imports, *[Import(module) for module in reached[1:] if module.identity not in own]]


def superseding(new: Sequence[Import], old: Sequence[Import]) -> list[Import]:
    """Return a shell's imports after more of them. A file that was read again is the new one, by every route."""
    modules = {each.module.identity: each.module for each in new}
    for each in old:
        if module := modules.get(each.module.identity):
            each.module.names, each.module.imports = module.names, module.imports
    distinct: dict[tuple[str, str, bool], Import] = {}
    for each in *new, *old:
        distinct.setdefault((each.module.identity, each.qualifier, each.is_plain), each)
    return list(distinct.values())


def require_unambiguous(layers: Sequence[Layer], key: str, span: Span) -> None:
    imports = [layer for layer in layers if isinstance(layer, Import)]
    modules = {module.identity: module for each in imports for module, _ in each.definers(key)}
    if len(modules) > 1:
        name = key.rpartition(" ")[2]
        last, *others = [module.written for module in modules.values()]
        alias = "" if last.isidentifier() and last not in others and name == unqualified(name) else "M"
        way_out = Note(
            "import-qualified",
            module=f"{last} as {alias}" if alias else last,
            name=f"{alias or last}.{unqualified(name)}",
        )
        raise Problem("ambiguous-import", span, way_out, name=name, others=", ".join(reversed(others)), last=last)
