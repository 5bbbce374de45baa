"""The global names that a line can see. Each is read once, so a concurrent save cannot change it during a check."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import cache
from itertools import islice
from typing import Protocol, TypeVar

from esther.compiler.diagnostics.problems import Note, Problem
from esther.compiler.diagnostics.recovery import Consequence, Errors
from esther.compiler.diagnostics.source import Source, Span
from esther.compiler.diagnostics.spelling import did_you_mean
from esther.compiler.resolve.terms import Variable
from esther.compiler.syntax.tree import Name, TypeWord
from esther.compiler.verifier.objects import Verifier
from store.encoding.entries import ClassName, Entry, Instance, Instances, TypeName, ValueName, class_key, type_key
from store.encoding.objects import Ref
from store.model.types import Scheme, Type

_M = TypeVar("_M", ValueName, TypeName, ClassName)
Locator = Callable[[], tuple[str, Sequence[Span]]]
"""Gives the title of some code, and the place of each of its sites."""


class Layer(Protocol):
    """A folder of the store, or a dict."""

    def get(self, key: str, /) -> Entry | None: ...

    def __iter__(self) -> Iterator[str]: ...


class Environment:
    def __init__(
        self, layers: Sequence[Layer], library: Layer, verifier: Verifier, *, is_library: bool = False
    ) -> None:
        """Earlier layers shadow later ones. Only the source of the library itself may name primitives."""
        self.layers, self.verifier, self.pool, self.is_library = layers, verifier, verifier.pool, is_library
        self.declared: dict[str, Entry] = {}
        """What the source being checked has declared so far, which hides everything else."""
        self.is_program: Callable[[str], bool] = lambda _: False
        """Only for hints: no name ever means a program."""
        self.type_of_file: Callable[[str, Sequence[tuple[str, object]]], Scheme]
        """Infers a data file's type. The session supplies it, as the compiler reads no files."""
        self.read_time: Callable[[str], int | str]
        """Gives the nanoseconds of a literal that stands for a time, or why it is none. The session supplies it too."""
        self.input_type: Scheme | None = None
        """Under `--in`, that of standard input."""
        self.may_narrow = True
        self.read_types: dict[int, Type] = {}
        """The type at which a data file is read if fields are skipped, by where the call ends in the source."""
        self.cursor: Span | None = None
        """Where a field is being typed. The selection that ends there is a hole, which is given the record."""
        self.places: list[tuple[Ref, Locator]] = []
        """The code that was declared, with a way to find it in the source."""
        self.warnings: list[Problem] = []
        """What the checker found that does not stop the line."""
        self.errors = Errors()
        self.found: dict[str, list[tuple[Layer, Entry]]] = {}
        """Each key that was looked up, with the nearest layer that has it, or for instances, with all that do."""
        self.sites: list[tuple[Span, str, str]] = []
        """Where each key is declared. An instance has a title too, as several may share a key."""
        self.mentions: list[tuple[Span, str]] = []
        """Where each global key is used, whether it is declared here or was found."""
        self.variables: list[tuple[Span, Variable]] = []
        """Where each variable is bound or used."""
        self.method_names: list[tuple[Span, str]] = []
        """The head of each clause in a class or an instance."""
        self.source: Source | None = None
        """The script whose declarations are being checked."""
        self.query_types: dict[Span, tuple[Span, Type]] = {}
        """For the file and text of each literal `query`, where the whole call is, and the type that it is given."""
        self.standard = (lambda key: library.get(key) or self.declared.get(key)) if is_library else cache(library.get)
        """The library's own meaning of a key. Syntax such as `[1..]` desugars to these, even if they are shadowed."""

    def entry(self, key: str) -> Entry | None:
        if key in self.declared:
            return self.declared[key]
        if self.errors.unknown and key.rpartition(" ")[2] in self.errors.unknown:
            raise Consequence(key.rpartition(" ")[2])
        return next((entry for _, entry in self._look_up(key, 1)), None)

    def _look_up(self, key: str, limit: int | None) -> list[tuple[Layer, Entry]]:
        if key not in self.found:
            self.found[key] = list(islice(((each, entry) for each in self.layers if (entry := each.get(key))), limit))
        return self.found[key]

    def mention(self, key: str, span: Span) -> None:
        """Note the use of a key that was found."""
        self.require_unambiguous(key, span)
        self.mentions.append((span, key))

    def require_unambiguous(self, key: str, span: Span) -> None:
        if key not in self.declared and hasattr(self.found[key][0][0], "qualifier"):
            from esther.compiler.resolve import imports

            imports.require_unambiguous(self.layers, key, span)

    def find(self, kind: type[_M], key: str) -> _M | None:
        entry = self.entry(key)
        return entry.meaning if entry is not None and isinstance(entry.meaning, kind) else None

    def type(self, word: TypeWord) -> TypeName:
        if found := self.find(TypeName, type_key(word.text)):
            self.mention(type_key(word.text), word.span)
            return found
        raise Problem("undefined-type", word.span, self.suggestion(word.text, type_key("")), name=word.text)

    def klass(self, name: Name) -> ClassName:
        if found := self.find(ClassName, class_key(name.text)):
            self.mention(class_key(name.text), name.span)
            return found
        raise Problem("undefined-class", name.span, self.suggestion(name.text, class_key("")), name=name.text)

    def instances(self, key: str) -> list[Instance]:
        """Return the instances of every layer, the nearest first."""
        entries = [self.declared.get(key), *[entry for _, entry in self._look_up(key, None)]]
        return [member for entry in entries for member in _members(entry)]

    def standard_value(self, name: str) -> ValueName:
        entry = self.standard(name)
        if entry is None or not isinstance(entry.meaning, ValueName):
            raise Problem("library-incomplete", None, name=name)
        return entry.meaning

    def suggestion(self, name: str, prefix: str = "", nearer: Sequence[str] = ()) -> Note | None:
        keys = [key for layer in (self.declared, *self.layers) for key in layer if key.startswith(prefix)]
        names = [key.removeprefix(prefix) for key in keys]
        return did_you_mean(name, [*nearer, *[candidate for candidate in names if " " not in candidate]])


def qualifiers(layers: Sequence[Layer]) -> list[str]:
    """Return those of the layers that are imports, whose class a line without any does not load."""
    return [layer.qualifier for layer in layers if hasattr(layer, "qualifier")]


def _members(entry: Entry | None) -> tuple[Instance, ...]:
    return entry.meaning.members if entry is not None and isinstance(entry.meaning, Instances) else ()
