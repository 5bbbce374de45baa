"""The library's types that Python code makes or takes apart.

A type is identified by the hash of its definition, so a user's own `Maybe` is none of these. A test holds them
against the library's source.
"""

from __future__ import annotations

from esther.runtime import map_trees
from store.encoding.definitions import DataType, encode_types
from store.encoding.objects import Object
from store.encoding.tokens import SELF
from store.model import types, values
from store.model.types import BOOL, INT, LIST, REAL, STRING, Bound, Con, Type
from store.model.values import Constructor, constructor

_A, _B = Bound(0), Bound(1)
_SUBTREE, _JSON = types.applied(Con("Map", SELF), _A, _B), Con("Json", SELF)


def _defined(name: str, arity: int, constructors: dict[str, tuple[Type, ...]]) -> tuple[Con, Object]:
    definition = encode_types([DataType(name, arity, constructors)])
    return Con(name, definition.digest), definition


MAYBE, _maybe = _defined("Maybe", 1, {"Nothing": (), "Just": (_A,)})
EITHER, _either = _defined("Either", 2, {"Left": (_A,), "Right": (_B,)})
RESULT, _result = _defined("Result", 1, {"Ok": (_A,), "Err": (types.ERROR,)})
MAP, _map = _defined("Map", 2, {map_trees.LEAF.name: (), map_trees.NODE.name: (INT, _A, _B, _SUBTREE, _SUBTREE)})
SET, _set = _defined("Set", 1, {map_trees.SET.name: (types.applied(MAP, _A, types.UNIT),)})
JSON, _json = _defined(
    "Json",
    0,
    {
        "JsonNull": (),
        "JsonBool": (BOOL,),
        "JsonInt": (INT,),
        "JsonReal": (REAL,),
        "JsonString": (STRING,),
        "JsonArray": (types.applied(LIST, _JSON),),
        "JsonObject": (types.applied(LIST, types.tuple_of([STRING, _JSON])),),
    },
)
PROCESS, _ = _defined("Process", 1, {"_Process": (STRING,)})
DEFINITIONS = (_maybe, _either, _result, _map, _set, _json)

FLOW = Con("Flow", bytes.fromhex("85b507177179f55ee5eea9814eec5ef4c1b7447b9fcba2c29a6aeb94416f11d6"))
"""Only the library may make one, as nothing would check a graph from elsewhere against the type of its flow."""

LEFT, RIGHT, OK, ERR = (constructor(name, 1) for name in ("Left", "Right", "Ok", "Err"))


def outcome_type(type_: Type) -> Type | None:
    """Return `a` for `[{host, result :: Result a}]`, the outcomes of hosts."""
    row = types.resolve((types.arguments_of(LIST, type_) or [types.UNIT])[0])
    fields = dict(row.fields) if isinstance(row, types.Row) else {}
    found = types.arguments_of(RESULT, fields["result"]) if fields.keys() == {"host", "result"} else None
    return found[0] if found else None


def is_lazy_wrapper(made_by: Constructor) -> bool:
    """Tell whether a constructor is a tuple's, `Just`, `Left` or `Right`, in whose fields a thunk may be put."""
    return made_by.name == values.TUPLE or made_by in (values.JUST, LEFT, RIGHT)
