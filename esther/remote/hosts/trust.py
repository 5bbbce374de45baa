"""What is taken from a sender that is not trusted: only what is proved to have a type without effects.

These are two tests. A message is *proved* if it and all its objects verify, and none of that is merely believed. It
is *pure* if no type that exists at run time has effects: its own, those of its dynamics and failures, and its type
codes, from which its code could make more dynamics. Code that could act may be there, but nothing can give it a world.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from esther.compiler.codegen.examiner import Examiner
from esther.compiler.codegen.linker import UNTYPED_ADVICE, Linker
from esther.compiler.verifier.values import Verdict
from store.encoding import objects
from store.encoding.codec import Linkage, Watcher
from store.encoding.definitions import decode_types
from store.encoding.objects import Object
from store.encoding.tokens import Reader
from store.model import types
from store.model.types import App, Con, Row, Scheme, Type
from store.model.values import Value, failure

_EFFECTS = {types.WORLD: "an IO action", types.IO: "an IO action", types.COMMAND: "a Command"}
"""So has `_Value`, which in a flow stands for any type."""
_MOST_REMEMBERED = 50_000
"""How many types and objects an inspector knows before it starts afresh."""


class _Refused(Exception):
    pass


class Inspector:
    """It has a verifier of its own, so that nothing reaches the linker before it is accepted."""

    def __init__(self, linker: Linker) -> None:
        self._linker = linker
        self.sent: set[bytes] = set()
        """The Python objects that we have sent, which may therefore come back."""
        self._held: Mapping[bytes, Object] = {}
        self._examiner: Examiner | None = None
        self._accepted: set[bytes | Scheme] = set()
        self._pure_definitions: set[bytes] = set()

    def read(
        self, sender: str, scheme: Scheme, reader: Reader, held: Mapping[bytes, Object], linkage: Linkage,
        watcher: Watcher | None = None, *, is_cast: bool = False,
    ) -> tuple[Value, Verdict]:  # fmt: skip
        """If the value `is_cast` to a type that is not known here, only plain data is safe."""
        self._held, examiner = held, self._examiner or self._new_examiner()
        self._examiner, origin = None, f"A message from {sender}"  # After a refusal, all that it learnt is dropped.
        try:
            if is_cast and any(each.kind in (objects.CODE, objects.VALUE) for each in held.values()):
                raise _Refused("code, where its type is not known")
            if scheme not in self._accepted:
                self._require_pure([scheme.body])
            for each in held.values():
                if each.digest not in self._accepted:
                    self._require_pure(self._proved_object(examiner, each).types)
            value, verdict = examiner.values.read(reader, scheme, origin, linkage, watcher)
            self._require_pure(_proved(verdict).types)
        except _Refused as refusal:
            rule = "only data and pure functions are taken from a key that this host does not trust"
            raise failure("trust", f"A value from {sender} is refused, as it holds {refusal}\n{rule}") from None
        finally:
            self._held = {}
        self._accepted.update([scheme], held)
        if len(examiner.verifier.types.heights) + len(self._accepted) < _MOST_REMEMBERED:
            self._examiner = examiner
        return value, verdict

    def _new_examiner(self) -> Examiner:
        self._accepted, self._pure_definitions = set(), set()
        examiner = Examiner(self._object, self._linker.verifier.built_in)
        examiner.verifier.verified = self._linker.verifier.verified
        return examiner

    def _object(self, digest: bytes) -> Object:
        """The type of a primitive may name a definition of ours."""
        return self._held.get(digest) or self._linker.pool.get(digest)

    def _proved_object(self, examiner: Examiner, held: Object) -> Verdict:
        if held.kind == objects.PYTHON and held.digest not in self.sent:
            raise _Refused("Python code")
        if held.kind in (objects.CODE, objects.VALUE) and examiner.verifier.typing(held.digest) is None:
            raise _Refused(f"code or data without types, as format 1 saved it\n{UNTYPED_ADVICE}")
        return _proved(examiner.verdict(held))

    def _require_pure(self, parts: Iterable[Type]) -> None:
        """Look through the definitions of data types too. Types may share their parts, so each is seen once."""
        pending, seen, definitions = list(parts), set[int](), set[bytes]()
        for part in pending:
            if id(part) in seen:
                continue
            seen.add(id(part))
            match part:
                case App(function, argument):
                    pending += function, argument
                case Row(fields, rest):
                    pending += [field for _, field in fields] + ([] if rest is None else [rest])
                case Con(name) if part in _EFFECTS or name == "_Value":
                    raise _Refused(_EFFECTS.get(part, "a flow"))
                case Con(name, digest) if digest and digest not in self._pure_definitions and digest not in definitions:
                    if (definition := self._object(digest)).kind != objects.TYPES:
                        raise _Refused(f"a dictionary of {name}")
                    definitions.add(digest)
                    for each in decode_types(definition):
                        pending += [field for fields in each.constructors.values() for field in fields]
        self._pure_definitions |= definitions


def _proved(verdict: Verdict) -> Verdict:
    if verdict.is_believed:
        raise _Refused("something whose type cannot be verified, such as a flow or a value of format 1")
    return verdict
