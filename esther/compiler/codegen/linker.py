"""Compiles and links stored code lazily, one recursive group at a time.

It also maps a closure or thunk back to stored code, so that the codec can save it.
"""

from __future__ import annotations

import ast
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from functools import cached_property, partial
from itertools import repeat
from types import CodeType
from typing import TYPE_CHECKING, Any, NoReturn, Protocol

from msgspec import Struct
from msgspec.structs import replace

from esther.compiler.annotator.sealing import seal, seal_reached
from esther.compiler.codegen.counters import Hot, add_counters
from esther.compiler.codegen.frame import MAX_NESTING, TooDeep
from esther.compiler.codegen.functions import module_of, module_of_try
from esther.compiler.codegen.operators import BUILT_INS
from esther.compiler.codegen.unit import LATER_STEPS, Unit, ahead_name, entry_name, worker_name
from esther.compiler.core.closure_conversion import Program, convert_closures
from esther.compiler.core.encoding import decode
from esther.compiler.core.hashing import unsealed
from esther.compiler.core.lift import lift
from esther.compiler.core.operators import OPERATORS, Convention
from esther.compiler.core.optimiser.specialise import specialise
from esther.compiler.core.optimiser.strictness import make_strict
from esther.compiler.core.optimiser.unfoldings import Unfoldings
from esther.compiler.core.tree import Expr, Lambda
from esther.compiler.verifier.objects import Verifier
from esther.runtime.integers import multiply
from esther.runtime.primitive import Primitive
from esther.runtime.world import World, spend
from store.encoding import objects, typings
from store.encoding.objects import Object, Ref
from store.encoding.tokens import Reader, Writer
from store.errors import Damaged, Unsavable
from store.model import spellings, values
from store.model.types import Scheme
from store.model.values import Closure, Thunk, Value

if TYPE_CHECKING:
    from esther.compiler.codegen.typed_values import TypedValues
    from esther.compiler.verifier.values import Verdict
    from store.encoding import codec

_MAX_CALLEE_DEPTH = 8
"""How deep to optimise callees in order to learn their conventions. Deeper ones are called with lazy arguments."""
TURNS_UNTIL_WARM = 20_000
"""Python takes about as long over these as the native tier does to start."""
_RUNTIME = {
    "__builtins__": {}, "type": type, "int": int, "range": range, "next": next, "BaseException": BaseException,
    "Thunk": Thunk, "Closure": Closure,
    "World": World, "spend": spend, "force": values.force, "apply": values.apply, "call": values.call,
    "multiply": multiply, "unwound": values.unwound,
    "twice": values.field_twice, "without": spellings.without, "Raised": values.Raised, **BUILT_INS,
    "COUNTDOWNS": [range(steps - 1, -1, -1) for steps in range(LATER_STEPS + 1)],
}  # fmt: skip

UNTYPED_ADVICE = (
    "if an earlier release saved it, define it again, with the definitions and instances that it uses\n"
    "`esther store dump FOLDER` and then `esther install FOLDER` do that for all of them"
)


class Compiled(Struct):
    """A group as Python code. `imports` names the functions of other groups, and says if their workers are called.

    `conventions` has each member's convention. The code is valid only while others have those that it `assumed`.
    Most tries of code that is not cached never run, so they are left in the `unfinished` unit until they do.
    """

    code: CodeType
    program: Callable[[], Program]
    constants: dict[str, object]
    values: dict[Ref, str]
    imports: dict[Ref, tuple[str, bool]]
    conventions: list[Convention | None]
    assumed: dict[Ref, Convention]
    unfinished: Unit | None = None


class Cache(Protocol):
    def read(self, digest: bytes) -> Compiled | None: ...

    def keeps(self, digest: bytes) -> bool: ...

    def write(self, digest: bytes, compiled: Compiled, primitive_names: Mapping[int, str]) -> None: ...


class Linked:
    """A group that has been compiled. Its Python functions find this in their globals."""

    def __init__(self, compiled: Compiled) -> None:
        self._program = compiled.program
        self.namespace: dict[str, Any] = {**_RUNTIME, **compiled.constants, "linked": self}
        self.sealed: dict[Ref, Ref] = {}
        self.cold: set[int] = set()
        """The functions that count their turns, and that the native tier has not seen yet."""

    @cached_property
    def program(self) -> Program:
        return self._program()

    def reference(self, number: int, verifier: Verifier) -> Ref:
        """Lifted code is hashed only when a closure or thunk of it is saved."""
        if number < self.program.members:
            return Ref(self.program.digest, number)
        if (ref := unsealed(self.program.source_of[number])) not in self.sealed:
            sealed = dict(self.sealed)  # Ctrl-C must not leave a group half placed.
            seal_reached(self.program.sources, [ref.member], sealed, verifier)
            self.sealed = sealed
        return self.sealed[ref]


class NativeTier(Protocol):
    def warm(self, linked: Linked, number: int, arguments: tuple[Value, ...]) -> tuple[Value | None, tuple[Value, ...]]:
        """Take charge of a function that has used up its first turns, and answer as `counters.py` describes."""


class ForeignClosures(Protocol):
    """Maps closures that were not compiled from Core, such as Python plug-ins, to stored code."""

    def describe(self, node: Thunk | Closure) -> tuple[Ref, tuple[Value, ...]] | None: ...


class Linker:
    def __init__(
        self, verifier: Verifier, primitive: Callable[[str], Primitive], name_of: Callable[[Ref], str | None]
    ) -> None:
        self.verifier, self.pool, self.primitive, self._name_of = verifier, verifier.pool, primitive, name_of
        self.foreign_closures: ForeignClosures | None = None
        self.refuse_unproved: Callable[[str], object] | None = None
        """If set, it is called with words for anything from outside that is Python or only believed, and raises.
        Lines after the first are advice."""
        self.is_optimising = self.may_run_ahead = True
        self.cache: Cache | None = None
        self.native_tier: Callable[[], NativeTier] | None = None
        self.turns_until_warm = TURNS_UNTIL_WARM
        self._cached: dict[bytes, Compiled | None] = {}
        self._groups: dict[bytes, tuple[Expr, ...]] = {}
        self._unfoldings = Unfoldings(self.members, self._primitive_convention)
        self._optimised: dict[bytes, Program] = {}
        self._primitives = dict(OPERATORS)
        self._depth = 0
        self.linked: dict[bytes, Linked] = {}
        self._values: dict[Ref, Value] = {}
        self._claims: set[tuple[Ref, Scheme]] = set()

    def forget(self) -> None:
        """Drop all that was computed, because an evaluation was cut short. It is rebuilt on need."""
        self.linked.clear()
        self._values.clear()

    def restart(self, interruption: BaseException) -> None:
        """Let the definitions whose evaluation this cut short start afresh, even for code that holds them already."""
        for ref, value in self._values.items():
            if type(value) is Thunk:
                evaluator = value.held if value.code is values.redirected else value
                if type(evaluator) is Thunk and evaluator.held is interruption:
                    value.code, value.held = _load, (self, ref)

    def definition(self, ref: Ref) -> Expr | None:
        """Return the code that a reference stands for, or None if it is a stored value."""
        if self.pool.get(ref.digest).kind != objects.CODE:
            return None
        members = self.members(ref.digest)
        if ref.member >= len(members):
            raise Damaged(self.pool.path(ref.digest), f"it has no member {ref.member}")
        return members[ref.member]

    def arity(self, ref: Ref) -> int:
        code = self.definition(ref)
        return len(code.parameters) if isinstance(code, Lambda) else 0

    def value(self, ref: Ref) -> Value:
        """Return the one value of a reference. Nothing is compiled or decoded until it is evaluated."""
        if ref not in self._values:
            self._values[ref] = self.unshared(ref)
        return self._values[ref]

    def unshared(self, ref: Ref) -> Value:
        """Return a new evaluation of a reference, which nothing else holds on to."""
        return Thunk(_load, (self, ref))

    def passing(self, encoded: Object, scheme: Scheme) -> Value:
        """Return a value that is decoded on need. Its bytes stay out of the pool, and so go when it does."""
        if (typing := typings.typing_of(encoded)) is None:
            return Thunk(_decode, (self, encoded, [self._claimed(encoded, scheme)]))
        self._typed.agree(encoded.origin, typing, scheme)
        return Thunk(_decode, (self, encoded, []))

    def claim(self, origin: str, ref: Ref, scheme: Scheme) -> None:
        """Check the type that a header gives an object."""
        if not self.verifier.claim(origin, ref, scheme):
            self._check_untyped(origin, ref, scheme)

    def _check_untyped(self, origin: str, ref: Ref, scheme: Scheme) -> None:
        found = self.pool.get(ref.digest)
        if found.kind == objects.VALUE and (ref, scheme) not in self._claims and not self.verifier.typing(ref.digest):
            self._values.setdefault(ref, Thunk(values.redirected, self._claimed(replace(found, file=origin), scheme)))
            self._claims.add((ref, scheme))

    def _claimed(self, encoded: Object, scheme: Scheme) -> Value:
        """An untyped value is checked now, while its type is at hand, and so are the untyped values that it names."""
        value, verdict = self._typed.decode(encoded, self, scheme)
        for ref, type_ in verdict.uses:
            self._check_untyped(encoded.origin, ref, Scheme(self.verifier.types.heights[id(type_)], type_))
        return value

    def verify(self, held: Iterable[Object]) -> Verdict:
        """Verify objects of the pool now, and not when they are first used."""
        from esther.compiler.verifier.values import Verdict

        whole = Verdict()
        for each in held:
            if each.kind == objects.VALUE:
                verdict = self._typed.decode(each, self)[1]
                whole.is_believed |= verdict.is_believed
                whole.types += verdict.types
            if each.kind in (objects.CODE, objects.VALUE):
                self.members(each.digest)
                whole.is_believed |= (typing := self.verifier.typing(each.digest)) is None or typing.coerces
            whole.is_believed |= each.kind == objects.PYTHON
        return whole

    def admit(self, held: Iterable[Object] = (), verdict: Verdict | None = None) -> None:
        """Apply `refuse_unproved` to objects of the pool. Those that pass are still verified when first used."""
        if (refuse := self.refuse_unproved) is None:
            return
        is_believed = verdict is not None and verdict.is_believed
        for each in held:
            if each.kind == objects.PYTHON:
                refuse("Python code")
            if each.kind in (objects.CODE, objects.VALUE):
                is_believed |= (typing := self.verifier.typing(each.digest)) is None or typing.coerces
        if is_believed:
            refuse(f"code whose types cannot be verified, such as a flow or a value of format 1\n{UNTYPED_ADVICE}")

    def remember(self, ref: Ref, value: Value) -> None:
        self._values[ref] = value

    def release(self, ref: Ref) -> None:
        """Stop keeping a value and its compiled code. Whatever uses them already goes on working."""
        self._values.pop(ref, None)
        self.linked.pop(ref.digest, None)

    def wrapping(self, code: Expr, scheme: Scheme) -> Ref:
        """Seal code that was built around a stored definition's, and keep the sites that it had there."""
        (ref,) = seal([code], [scheme], self.verifier)
        self._groups.setdefault(ref.digest, (code,))
        return ref

    @cached_property
    def _typed(self) -> TypedValues:
        """A line that neither saves nor loads a value does not import it."""
        from esther.compiler.codegen.typed_values import TypedValues

        return TypedValues(self.verifier)

    def freeze(self, value: Value, scheme: Scheme | None = None) -> Ref:
        """Encode a value as it stands, and add it to the pool. Without a scheme it is untyped."""
        from store.encoding import codec

        return Ref(self.pool.add(codec.encode(value, self) if scheme is None else self.encode(value, scheme)))

    def encode(self, value: Value, scheme: Scheme) -> Object:
        return Object.written(objects.VALUE, self._typed.write(value, scheme, self, states_type=True))

    def decode(self, encoded: Object) -> Value:
        value, verdict = self._typed.decode(encoded, self)
        self.admit(verdict=verdict)
        return value

    def write(self, value: Value, scheme: Scheme, linkage: codec.Linkage | None = None) -> Writer:
        """Return the tokens of a message, whose type travels apart from them."""
        return self._typed.write(value, scheme, linkage or self, states_type=False)

    def read(
        self, reader: Reader, scheme: Scheme, origin: str, linkage: codec.Linkage | None = None,
        watcher: codec.Watcher | None = None,
    ) -> tuple[Value, Verdict]:  # fmt: skip
        """Decode and verify a message. The verdict does not cover the objects that it needs: see `verify`."""
        return self._typed.read(reader, scheme, origin, linkage or self, watcher)

    def describe(self, node: Thunk | Closure) -> tuple[Ref, tuple[Value, ...]]:
        if node.code is _load:
            return node.held[1], ()
        if node.code is _decode:
            return Ref(self.pool.add(node.held[1])), ()
        if self.foreign_closures and (described := self.foreign_closures.describe(node)):
            return described
        linked = getattr(node.code, "__globals__", {}).get("linked")
        if node.code is None or not isinstance(linked, Linked):
            raise Unsavable(getattr(node.code, "description", "a value that Python is still producing"))
        return linked.reference(int(node.code.__name__.rpartition("_")[2]), self.verifier), node.held

    def optimised(self, digest: bytes) -> Program:
        if not self.is_optimising:
            return self._plain(digest)
        if digest not in self._optimised:
            self._depth += 1
            try:
                program = specialise(digest, self._unfoldings)
                self._optimised[digest] = make_strict(program, self._primitive_convention, self._convention)
            finally:
                self._depth -= 1
        return self._optimised[digest]

    def python(self, digest: bytes, *, with_tries: bool = True) -> tuple[Unit, ast.Module]:
        """Inlining may nest branches deeper than Python can compile. Then the unoptimised code is tried."""
        for make in self.optimised, self._plain:
            with suppress(TooDeep):
                unit = Unit(convert_closures(make(digest), self._primitive_convention), self)
                return unit, module_of(unit, with_tries=with_tries)
        raise values.failure("limit", f"A function has choices nested more than {MAX_NESTING} deep")

    def load(self, ref: Ref) -> Value:
        if self.definition(ref) is None:
            return self.decode(self.pool.get(ref.digest))
        entry, arity = self._link(ref.digest).namespace[entry_name(ref.member)], self.arity(ref)
        return Closure(entry, arity, ()) if arity else Thunk(entry, ())

    def members(self, digest: bytes) -> tuple[Expr, ...]:
        if digest not in self._groups:
            group = self.pool.get(digest)
            if members := decode(group) if group.kind == objects.CODE else ():
                self.verifier.code(digest, members)
            self._groups[digest] = members
        return self._groups[digest]

    def _plain(self, digest: bytes) -> Program:
        members = self.members(digest)
        return Program(digest, len(members), dict(enumerate(lift(members).codes)))

    def _convention(self, ref: Ref) -> Convention | None:
        if (cached := self._from_cache(ref.digest)) and ref.member < len(cached.conventions):
            return cached.conventions[ref.member]
        if not self.arity(ref) or (self._depth > _MAX_CALLEE_DEPTH and ref.digest not in self._optimised):
            return None
        return self.optimised(ref.digest).convention(ref)

    def _primitive_convention(self, name: str) -> Convention:
        if name not in self._primitives:
            primitive = self.primitive(name)
            self._primitives[name] = Convention(primitive.arity, primitive.needs)
        return self._primitives[name]

    def _link(self, digest: bytes) -> Linked:
        if digest not in self.linked:
            compiled = self._from_cache(digest) or self._compile(digest)
            linked = Linked(compiled)
            namespace = linked.namespace
            namespace["mismatch"], namespace["start_counting"] = self._mismatch, self._start_counting
            namespace |= {name: self.value(ref) for ref, name in compiled.values.items()}
            for ref, (name, is_worker) in compiled.imports.items():
                namespace[name] = self._stub(namespace, name, ref, is_worker=is_worker)
            if compiled.unfinished:
                _postpone_tries(compiled.unfinished, namespace, compiled.code.co_filename)
            exec(compiled.code, namespace)
            self.linked[digest] = linked
        return self.linked[digest]

    def _compile(self, digest: bytes) -> Compiled:
        cache = self.cache if self.cache and self.is_optimising and self.cache.keeps(digest) else None
        unit, module = self.python(digest, with_tries=cache is not None)
        program, members = unit.program, [Ref(digest, member) for member in range(unit.program.members)]
        add_counters(module, program, self._optimised)
        compiled = Compiled(
            compile(module, f"<esther {digest.hex()[:12]}>", "exec"),
            lambda: program,
            unit.constants,
            unit.values,
            {ref: (name, unit.has_worker(ref)) for ref, name in unit.foreign.items()},
            [self.optimised(digest).convention(ref) if self.arity(ref) else None for ref in members],
            {ref: convention for ref, convention in program.conventions.items() if program.local(ref) is None},
            None if cache or not unit.tries else unit,
        )
        if cache:
            names = {id(self.primitive(name).function): name for name in self._primitives if name not in OPERATORS}
            cache.write(digest, compiled, names)
        return compiled

    def _from_cache(self, digest: bytes) -> Compiled | None:
        """A group's conventions depend on how deep its optimiser looked, and all its callers must agree on them.

        So a process decides once for each group whether it uses the cached code or optimises the group itself.
        """
        if self.cache is None or not self.is_optimising:
            return None
        if digest not in self._cached:
            found = None if digest in self._optimised else self.cache.read(digest)
            is_sound = found and all(self._is_called_as(ref, convention) for ref, convention in found.assumed.items())
            self._cached[digest] = found if is_sound else None
        return self._cached[digest]

    def _is_called_as(self, ref: Ref, convention: Convention) -> bool:
        if not self._from_cache(ref.digest):
            self._link(ref.digest)  # It may never run, but is cached so that the next process need not optimise it.
        return self._convention(ref) == convention

    def _stub(self, importer: dict[str, Any], name: str, ref: Ref, *, is_worker: bool) -> Callable[..., Value]:
        """Stand in for another group's function until it is first called."""

        def first_call(*arguments: Value) -> Value:
            namespace = self._link(ref.digest).namespace
            importer[name] = namespace[(worker_name if is_worker else entry_name)(ref.member)]
            held, arguments = arguments[: self.arity(ref)] if is_worker else arguments[0], ()
            return namespace[entry_name(ref.member)]((held, held := None)[0])

        return first_call

    def _start_counting(self, linked: Linked, number: int) -> tuple[Iterator[bool], Hot] | tuple[None, None]:
        if (tier := self.native_tier) is None or not self.is_optimising:
            return None, None
        linked.cold.add(number)
        return repeat(False, self.turns_until_warm), lambda arguments: tier().warm(linked, number, arguments)

    def _mismatch(self, origin: Ref, subjects: tuple[Value, ...]) -> NoReturn:
        from esther.runtime.mismatch import mismatch

        raise mismatch(self._name_of(origin), subjects)


def _postpone_tries(unit: Unit, namespace: dict[str, Any], file: str) -> None:
    """Stand in for each try until it is first called."""

    def first_call(number: int, *arguments: Value) -> Value:
        code = compile(module_of_try(unit, number, namespace), file, "exec")
        namespace.update(unit.constants)
        _postpone_tries(unit, namespace, file)
        exec(code, namespace)
        return namespace[ahead_name(number)](*arguments)

    for number in unit.tries:
        namespace.setdefault(ahead_name(number), partial(first_call, number))


def _load(held: tuple[Linker, Ref]) -> Value:
    return held[0].load(held[1])


def _decode(held: tuple[Linker, Object, list[Value]]) -> Value:
    """The list has the value if that is decoded already."""
    return held[2].pop() if held[2] else held[0].decode(held[1])
