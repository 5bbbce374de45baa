"""Values at run time, and lazy evaluation.

| Esther                          | Python                                             |
|---------------------------------|----------------------------------------------------|
| Int, Real, Bool, String         | int, float, bool, str                              |
| Char, Path, Secret              | `Char`, `Path`, `Secret`                           |
| algebraic data, lists, tuples   | a tuple: the `Constructor`, then the fields        |
| a record, a class's dictionary  | a dict that is never changed                       |
| a function, an action           | `Closure`                                          |
| anything not yet evaluated      | `Thunk`                                            |

A number, Bool or constant that was read from a table may also hold its text; see `spellings.py`.

A closure or thunk is only code and the values of its free variables (`held`), so every one can be stored.
Code takes those values as one tuple, and may return a thunk to make a tail call.

Two rules keep deep recursion and long lists working. No C function stands between two Python frames, so there
is no `f(*args)`. And the last use of a variable clears it, written `(x, x := None)[0]`, so that no frame holds
the head of a list that is being consumed.
"""

from __future__ import annotations

import sys
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from types import FrameType, TracebackType
from typing import Any, NoReturn, Protocol
from weakref import WeakSet, WeakValueDictionary

from msgspec import Struct, field

from store.model.types import ERROR, Scheme

Value = Any
"""Values are typed by Esther's checker, not by mypy."""
Code = Callable[[Any], Value]
_NEAREST_FRAMES, _TRACEBACKS = 16, 500


class Char(str):
    __slots__ = ()


class Path(str):
    __slots__ = ()


class Constructor(Struct, eq=False, weakref=True):
    """There is one for each name, arity and rank, so code tells them apart with `is`.

    The rank is its place in the declaration of its type, by which values are ordered. Only a user's constructors have
    one, so none of them is ever taken for the library's of the same name.
    """

    name: str
    arity: int
    rank: float | None


_IN_USE = WeakValueDictionary[tuple[str, int, float | None], Constructor]()
"""One that nothing holds is forgotten, or a peer could fill our memory with new names."""


@lru_cache(4096)
def _interned(name: str, arity: int, rank: float | None) -> Constructor:
    return _IN_USE.setdefault((name, arity, rank), Constructor(name, arity, rank))


def constructor(name: str, arity: int, rank: float | None = None) -> Constructor:
    return _interned(name, arity, rank)


TUPLE = "()"
CONS, PAIR, JUST = constructor(":", 2), constructor(TUPLE, 2), constructor("Just", 1)
NIL, UNIT, NOTHING = (constructor("[]", 0),), (constructor("UNIT", 0),), (constructor("Nothing", 0),)


class Thunk(Struct, eq=False):
    """`code(held)`, to be run at most once. Afterwards `code` is None and `held` is the value."""

    code: Code | None
    held: Any


class Closure(Struct, eq=False):
    """A function that runs `code(held + arguments)` once it has `needs` more arguments."""

    code: Code
    needs: int
    held: tuple[Value, ...]


class Trace(Struct, eq=False):
    """The frames of compiled code that a failure has passed, the innermost first, without the turns of a recursion.

    A frame is its module's `linked`, its line, and whether it was forcing a thunk. It maps to whether it has repeated.
    """

    frames: dict[tuple[object, int, bool], bool] = {}
    is_forcing: bool = False
    has_overflowed: bool = False
    readings: int = _TRACEBACKS
    unread: deque[TracebackType | None] = field(default_factory=lambda: deque(maxlen=_TRACEBACKS))
    """After so many `readings` only the latest tracebacks are kept, so that a deep recursion unwinds quickly."""

    def __reduce__(self) -> tuple[type[Trace], tuple[()]]:
        """Frames belong to this process. Dask pickles an exception with those that led to it."""
        return Trace, ()

    def read(self) -> None:
        frames, passed = self.frames, list[TracebackType]()
        self.is_forcing |= len(self.unread) == _TRACEBACKS
        while self.unread:
            entry = self.unread.pop()
            while entry is not None:
                passed.append(entry)
                entry = entry.tb_next
        for entry in passed[::-1]:
            if entry.tb_frame.f_code is force.__code__:
                self.is_forcing = True
            elif linked := entry.tb_frame.f_globals.get("linked"):
                frame, self.is_forcing = (linked, entry.tb_lineno, self.is_forcing), False
                has_repeated = frame in frames
                while frame in frames:
                    frames.pop(frame) if self.has_overflowed else frames.popitem()
                frames[frame] = has_repeated

    @staticmethod
    def here() -> Trace:
        """Return the nearest frames of the present call, for a failure that may come when they have ended."""
        frame: FrameType | None = sys._getframe(1)
        trace = Trace()
        for _ in range(_NEAREST_FRAMES):
            if frame is None or frame.f_code is force.__code__:
                break
            if linked := frame.f_globals.get("linked"):
                trace.frames[linked, frame.f_lineno, False] = False
            frame = frame.f_back
        return trace

    @staticmethod
    def received(text: str) -> Trace:
        """Start with the trace of another process."""
        return Trace({(text, 0, False): False})


class Dynamic(Struct, eq=False):
    """One that was caught has its trace, which is not stored, and goes on if it is raised again."""

    value: Value
    scheme: Scheme
    trace: Trace | None = None


class Error(Struct, frozen=True):
    """A value of type `Error`: the cause of a failure, as plain data. Only its kind and message are compared."""

    kind: str
    message: str
    trace: Trace | None = None
    status: int | None = None
    """That of the program or process that failed."""
    output: tuple[str, ...] = ()
    """The last lines that it wrote."""


class Foreign(Struct, eq=False):
    """Python code, kept as the object with this digest and unpickled only when it is called."""

    digest: bytes


class Secret:
    """Only `store/encoding/secrets.py` makes one, and explains its other fields."""

    __slots__ = ("data", "digest", "placeholder", "salt")

    def __init__(self, data: bytes, salt: bytes, digest: bytes, placeholder: bytes) -> None:
        self.data, self.salt, self.digest, self.placeholder = data, salt, digest, placeholder

    def __repr__(self) -> str:
        return "<secret>"

    def __reduce_ex__(self, _: object) -> NoReturn:
        raise TypeError("A secret cannot be pickled")

    def as_file(self) -> bytes:
        """One of several lines, such as a key, gets back its last line end, without which ssh refuses it."""
        return self.data + (b"\r\n" if b"\r\n" in self.data else b"\n" if b"\n" in self.data else b"")


SECRETS: dict[bytes, Secret] = {}
"""All that this process has had, by digest. It is global because any failure, in pure code too, is scrubbed of them."""


def scrubbed(text: str) -> str:
    """Put `<secret>` in the place of each that this process has had."""
    if not SECRETS:
        return text
    from store.model.scrubbing import SCRUBBER

    return SCRUBBER.scrub_text(text)


class Raised(Exception):
    """An Esther exception in flight. `origin` names the process that raised it, if that is another."""

    def __init__(self, dynamic: Dynamic, origin: str = "") -> None:
        self.dynamic, self.origin = dynamic, origin
        if dynamic.trace:
            self.trace = Trace(dict(dynamic.trace.frames), dynamic.trace.is_forcing, dynamic.trace.has_overflowed)


class Unwinding(Raised):
    """Ends work from outside, as a time limit does. Nothing catches it on its way; afterwards it is a failure."""

    is_under_way = True


class Moved(KeyboardInterrupt):
    """Ends work that a copy of this process carries on. So nothing of it may be undone or cleaned up here."""

    is_under_way = False
    """True of the whole process meanwhile, since a generator that is closed on the way does not see the exception."""


def passes_through(error: BaseException) -> bool:
    return isinstance(error, Unwinding) and error.is_under_way


def field_twice(name: str) -> Value:
    raise failure("type", f"A record cannot be given the field `{name}`, as it has one already")


def failure(
    kind: str, message: str, trace: Trace | None = None, status: int | None = None, output: tuple[str, ...] = ()
) -> Raised:
    return Raised(Dynamic(Error(kind, scrubbed(message), None, status, output), Scheme(0, ERROR), trace))


def unwound(error: BaseException) -> Trace:
    """Take an exception's traceback, which would keep a million frames alive, as it leaves a frame."""
    try:
        trace: Trace = error.trace  # type: ignore[attr-defined]
    except AttributeError:
        trace = error.__dict__["trace"] = Trace(has_overflowed=type(error) is RecursionError)
        if trace.has_overflowed:
            error.__context__ = None  # There may have been no room for an earlier call of this.
    trace.unread.append(error.__traceback__)
    error.__traceback__ = None
    if trace.readings:
        trace.readings -= 1
        trace.read()
    return trace


def traced(error: BaseException) -> Trace:
    (trace := unwound(error)).read()
    return trace


class Coroutine(Protocol):
    """Evaluation that can pause midway, and so leave a thunk `running` that another one needs."""

    def helps_with(self, thunk: Thunk) -> bool:
        """Resume if that advances the thunk's evaluation, and tell whether it did."""


COROUTINES = WeakSet[Coroutine]()
"""All live coroutines. It is global because forcing a thunk has no world through which to reach them."""


def running(thunk: Thunk | None) -> Thunk:
    """The code of a thunk under evaluation (a black hole). It holds itself, or None if it is still being decoded."""
    while thunk is None or thunk.code is running:
        for each in list(COROUTINES):
            if thunk is not None and each.helps_with(thunk):
                break
        else:
            hint = "`n = n + 1` is recursive; `n + 1 >> n` updates"
            raise failure("cycle", f"A value is needed to compute itself\n{hint}")
    return thunk


def is_computing(frame: FrameType | None, thunk: Thunk) -> bool:
    """Tell whether the stack that ends at a frame is evaluating a thunk, as opposed to waiting for it."""
    awaited = None
    while frame is not None:
        if frame.f_code is force.__code__ and frame.f_locals["thunk"] is thunk and awaited is not thunk:
            return True
        awaited = frame.f_locals["thunk"] if frame.f_code is running.__code__ else None
        frame = frame.f_back
    return False


def failed(error: BaseException) -> NoReturn:
    """The code of a thunk whose evaluation raised."""
    raise error


def redirected(target: Value) -> Value:
    """The code of an indirection: a thunk that has the value of another."""
    return target


def watched(held: tuple[Value, Callable[[], None], str]) -> Value:
    """The code of a thunk that runs a callback when it is forced. Its value is already fully evaluated.

    The callback is true for as long as it waits to be called. The text says where the value came from.
    """
    held[1]()
    return held[0]


def applied(held: tuple[Value, tuple[Value, ...]]) -> Value:
    """The code of a thunk that applies a function to arguments."""
    return call(held[0], held[1])


def force(thunk: Thunk) -> Value:
    """Evaluate a thunk to weak head normal form.

    When its code returns another thunk, this one takes over that work, so a chain of tail calls needs no space.
    """
    code, held = thunk.code, thunk.held
    if code is None:
        return held
    try:
        thunk.code, thunk.held = running, thunk
        value = code((held, held := None)[0])
        while type(value) is Thunk:
            code, held = value.code, value.held
            if code is None:
                value = held
                break
            if code is not running:
                value.code, value.held = redirected, thunk
            value = code((held, held := None)[0])
    except BaseException as error:
        thunk.code, thunk.held = failed, error
        unwound(error)
        raise
    thunk.code, thunk.held = None, value
    return value


def evaluated(value: Value) -> Value:
    return force(value) if type(value) is Thunk else value


def peeked(value: Value) -> Value:
    """Evaluate a value in order to write it out, without running the callback of one that is `watched`."""
    return value if type(value) is not Thunk else value.held[0] if value.code is watched else force(value)


def call(function: Value, arguments: tuple[Value, ...]) -> Value:
    """Apply a function as a tail call: the result may be a thunk."""
    if type(function) is Thunk:
        function = force(function)
    needs = function.needs
    if needs == len(arguments):
        return Thunk(function.code, function.held + arguments)
    if needs > len(arguments):
        return Closure(function.code, needs - len(arguments), function.held + arguments)
    return Thunk(applied, (Thunk(function.code, function.held + arguments[:needs]), arguments[needs:]))


def apply(function: Value, arguments: Any) -> Value:
    """Apply a function to a tuple of arguments, and evaluate the result."""
    if type(function) is Thunk:
        function = force(function)
    if function.needs == len(arguments):
        code, arguments, function = function.code, function.held + arguments, None
        value = code((arguments, arguments := None)[0])
    else:
        value, function, arguments = call(function, arguments), None, None
    return force(value) if type(value) is Thunk else value


def make_list(items: Sequence[Value], tail: Value = NIL) -> Value:
    for item in reversed(items):
        tail = (CONS, item, tail)
    return tail


def make_tuple(*parts: Value) -> Value:
    return (constructor(TUPLE, len(parts)), *parts)


def make_maybe(value: Value | None) -> Value:
    return NOTHING if value is None else (JUST, value)


def items_of(cell: Value) -> list[Value]:
    """Return the elements of a list, each evaluated. Unlike `iterate`, this is safe inside a deep recursion."""
    items = []
    while (cell := force(cell) if type(cell) is Thunk else cell)[0] is CONS:
        _, item, cell = cell
        items.append(force(item) if type(item) is Thunk else item)
    return items


def elements(cell: Value) -> list[Value]:
    """Return the elements of a list without evaluating them: one that has failed must not fail here."""
    found = []
    while type(cell := force(cell) if type(cell) is Thunk else cell) is tuple and cell[0] is CONS:
        _, element, cell = cell
        found.append(element)
    return found


def known_length(cell: Value, most: int) -> int | None:
    """Count a list if that takes no evaluation, and at most so many steps: it may be a cycle."""
    for length in range(most):
        if type(cell := followed(cell)) is Thunk:
            return None
        if cell[0] is not CONS:
            return length
        cell = cell[2]
    return None


def followed(value: Value) -> Value:
    """Follow evaluated thunks and indirections. Nothing is evaluated, but code that `is_data` only lays out a value."""
    while type(value) is Thunk and (value.code is None or value.code is redirected):
        value = value.held
    return force(value) if type(value) is Thunk and hasattr(value.code, "is_data") else value


def iterate(cell: Value) -> Iterator[Value]:
    """Yield the elements of a list, each evaluated, holding on to none."""
    while (cell := evaluated(cell))[0] is CONS:
        _, item, cell = cell
        yield evaluated(item)


def force_fully(value: Value) -> None:
    """Evaluate all the data in a value, from left to right. Functions stay as they are; cycles are fine.

    If a thunk's code has an `unevaluated`, that is called instead, and returns the part that is left to evaluate.
    """
    seen: dict[int, Value] = {}
    pending = [value]
    while pending:
        if type(value := pending.pop()) is Thunk and value.code is not watched:
            if unevaluated := getattr(value.code, "unevaluated", None):
                pending += [] if id(value) in seen else [unevaluated(seen.setdefault(id(value), value))]
                continue
            value = force(value)
        kind = type(value)
        if (kind is tuple or kind is dict or kind is Dynamic) and id(value) not in seen:
            seen[id(value)] = value
            pending += value[:0:-1] if kind is tuple else reversed(value.values()) if kind is dict else [value.value]
