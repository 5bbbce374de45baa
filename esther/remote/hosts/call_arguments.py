"""The argument of `call`, which is plain data of a bounded size. The caller checks that, and so does the host.

A call is a message of the kind `CALL`. Its task is the name, the argument, and an empty list of the result's type.
"""

from __future__ import annotations

from msgspec import Struct

from esther.compiler.verifier.values import OF_FLOWS
from esther.remote.hosts import calls
from esther.remote.hosts.messages import Packer
from esther.runtime import opaque
from famke.wire.parcel import Parcel
from store.encoding import codec, objects
from store.encoding.definitions import decode_types
from store.encoding.objects import Object, Pool
from store.model import types, values
from store.model.types import Con, Type
from store.model.values import Error, Raised, Thunk, Value, failure

MOST_BYTES, BYTES_PER_VALUE = 16 << 20, 16
_PLAIN = {"Int", "Real", "Char", "Bool", "String", "Path", "UNIT", "Error", "Bytes", "Time", "Secret", "[]"}
_DESCRIBED = {types.ARROW: "a function", types.IO: "an IO action", types.HIDDEN: "a value of an unknown type"}
_HANDLES = {opaque.CHANNEL.name, opaque.PROCESS.name}


class Call(Struct):
    name: str
    argument: Value
    argument_type: Type
    result_type: Type
    is_dry: bool
    format: str
    host: str


def task_type(argument: Type, result: Type) -> Type:
    return types.tuple_of([types.STRING, argument, types.applied(types.LIST, result)])


def prepared(pool: Pool, name: str, argument: Value, type_: Type) -> Value:
    """Evaluate an argument whole, and return the task to send."""
    _require_plain(pool, type_)
    _require_small(argument, may_evaluate=True)
    return values.make_tuple(name, argument, values.NIL)


def read(packer: Packer, parcel: Parcel, sender: str) -> Call:
    """Nothing of the message is linked or evaluated."""
    if len(parcel.data) + sum(map(len, parcel.objects)) > MOST_BYTES + (1 << 20):
        raise _too_large()
    if any(Object.of(each).kind not in (objects.TYPES, objects.SECRET) for each in parcel.objects):
        raise _not_plain("code")
    message = packer.unpack(parcel, sender, codec.Unlinked())
    match types.spine(message.scheme.body)[1]:
        case [_, _, types.App(types.App(_, argument), types.App(_, result)), _, _, _] if (
            message.scheme == calls.request_type(task_type(argument, result)) and not message.scheme.count
        ):
            _require_plain(packer.pool, argument)
            _require_small(message.value, may_evaluate=False, spare=1 << 16)
            _, _, is_dry, (_, name, value, _), format_, host, _ = message.value
            return Call(name, value, argument, result, is_dry, format_, host)
    raise failure("host", "The message is not a call")


def _require_plain(pool: Pool, type_: Type) -> None:
    """Look through the definitions of data types too."""
    pending, seen = [leaf if isinstance(leaf, Con) else types.HIDDEN for leaf in types.leaves(type_)], set[Con]()
    for con in pending:
        if con in seen or (not con.digest and (con.name in _PLAIN or types.is_tuple(con))):
            continue
        seen.add(con)
        if con.name in OF_FLOWS:
            raise _not_plain("a flow")
        if not con.digest or (group := pool.get(con.digest)).kind != objects.TYPES:
            raise _not_plain(_DESCRIBED.get(con, f"a {con.name}"))
        for definition in [each for each in decode_types(group) if each.name == con.name]:
            if _HANDLES & definition.constructors.keys():
                raise _not_plain(f"a {con.name}")
            fields = [field for each in definition.constructors.values() for field in each]
            pending += [leaf for leaf in types.leaves(*fields) if isinstance(leaf, Con)]


def _require_small(value: Value, *, may_evaluate: bool, spare: int = 0) -> None:
    """A shared part counts each time that it is met, as it will for a function that walks the value."""
    pending, left = [value], MOST_BYTES + spare
    while pending:
        if type(value := pending.pop()) is Thunk:
            if not may_evaluate:
                raise _not_plain("a cycle, or a part that is not evaluated")
            value = values.force(value)
        left -= BYTES_PER_VALUE
        if type(value) is tuple:
            pending += value[:0:-1]
        elif type(value) is dict:
            pending += reversed(value.values())
        elif type(value) is Error:
            pending += value.kind, value.message, *value.output
        elif type(value) is values.Secret:
            left -= len(value.data)
        elif isinstance(value, str):
            left -= len(value)
        elif isinstance(value, int):
            left -= value.bit_length() // 8
        if left < 0:
            raise _too_large()


def _not_plain(what: str) -> Raised:
    return failure("argument", f"The argument of `call` must be plain data, but it holds {what}")


def _too_large() -> Raised:
    return failure("argument", f"The argument of `call` is endless, or larger than {MOST_BYTES >> 20} MB")
