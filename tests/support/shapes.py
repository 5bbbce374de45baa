"""Evaluates a value and judges its shape by its type. It shares nothing with the verifier, whose oracle it is.

A function is applied to made-up arguments, and an action is never run. A type variable stands for Int or String.
"""

from store.encoding import objects
from store.encoding.definitions import decode_class, decode_types
from store.model import spellings, types, values
from store.model.types import App, Bound, Con, Rigid, Row, Var
from store.model.values import CONS, NIL, TUPLE, Closure, Dynamic, Error, Raised, Thunk, constructor

_SAMPLES = {
    "Int": (0, 1, 2, 7, -3), "Real": (0.0, 1.5, -2.25), "Bool": (True, False), "String": ("", "a", "1 b"),
    "Char": (values.Char("x"),), "Path": (values.Path("p"),), "Error": (Error("user", "made up"),),
    "Dynamic": (Dynamic(3, types.Scheme(0, types.INT)), Dynamic(NIL, types.Scheme(1, App(types.LIST, Bound(0))))),
}  # fmt: skip
_OPAQUE = {"Bytes": (constructor("_Bytes", 1), types.STRING), "Time": (constructor("_Time", 1), types.INT)}


class WrongShape(Exception):
    pass


def _spine(type_):
    head, arguments = types.spine((types.INT, types.STRING)[type_.index % 2] if type(type_) is Bound else type_)
    return head, head.name if type(head) is Con and not head.digest else None, arguments


class Shapes:
    def __init__(self, pool, chance, visits=60):
        self.pool, self.chance, self.visits, self.has_failed = pool, chance, visits, False

    def check(self, value, type_):
        """Go breadth first, so that an endless list does not take all the visits."""
        pending = [(value, type_)]
        for _ in range(self.visits):
            if pending:
                value, type_ = pending.pop(0)
                try:
                    pending += self.parts(values.evaluated(value), type_)
                except Raised as raised:
                    self.has_failed = True
                    pending.append((raised.dynamic, types.DYNAMIC))

    def parts(self, value, type_):
        (head, name, arguments), kind = _spine(type_), spellings.kind_of(value)
        if name == "_" or (name == "_Table" and kind is dict) or (name in ("TC", "Decode") and _is_type(value)):
            return []
        if name in _SAMPLES and not arguments and kind is type(_SAMPLES[name][0]):
            return [(value.value, value.scheme.body)] if kind is Dynamic else []
        if kind is Closure and (name, len(arguments)) == ("(->)", 2):
            given = [] if arguments[0] == types.WORLD else [self.made(arguments[0]) for _ in range(2)]
            return [(values.call(value, (each,)), arguments[1]) for each in given]
        if (kind is Closure and name == "IO") or (kind is tuple and name == "Command" and value[0].name[0] == "_"):
            return []
        if kind is dict and (fields := self.fields(head, arguments)) is not None and fields.keys() == value.keys():
            return [(value[each], fields[each]) for each in fields]
        if kind is tuple and (fields := self.variants(head, name, arguments).get(value[0])) is not None:
            return list(zip(value[1:], fields, strict=True))
        raise WrongShape(f"{value!r:.200} is not of the type {type_}")

    def definition(self, head, kind):
        return type(head) is Con and head.digest and (found := self.pool.get(head.digest)).kind == kind and found

    def fields(self, head, arguments):
        if type(head) is Row and not arguments and (head.rest is None or type(head.rest) is Bound):
            return dict(head.fields)
        if not (found := self.definition(head, objects.CLASS)) or (klass := decode_class(found)).arity != len(
            arguments
        ):
            return None
        schemes = {str(at): types.Scheme(0, _plain(each)) for at, each in enumerate(klass.supers)} | klass.methods
        return {
            name: types.substitute(
                types.function([_plain(each) for each in scheme.context], scheme.body),
                [*arguments, *map(Bound, range(scheme.count))],
            )
            for name, scheme in schemes.items()
        }

    def variants(self, head, name, arguments):
        if name == "[]" and len(arguments) == 1:
            return {NIL[0]: [], CONS: [arguments[0], App(head, arguments[0])]}
        if len(arguments) > 1 and head == types.tuple_con(len(arguments)):
            return {constructor(TUPLE, len(arguments)): arguments}
        if name == "UNIT" and not arguments:
            return {values.UNIT[0]: []}
        if name in _OPAQUE and not arguments:
            return {_OPAQUE[name][0]: _OPAQUE[name][1:]}
        for data in decode_types(found) if (found := self.definition(head, objects.TYPES)) else ():
            if (data.name, data.arity) == (head.name, len(arguments)):
                cases = data.constructors.items()
                return {data.constructor(each): [types.substitute(t, arguments) for t in of] for each, of in cases}
        return {}

    def made(self, type_, depth=0):
        """Make up a value of a type. A failure has every type."""
        head, name, arguments = _spine(type_)
        if name in _SAMPLES and not arguments:
            return self.chance.choice(_SAMPLES[name])
        if (name, len(arguments)) == ("(->)", 2):
            return Closure(lambda held: held[0], 1, (self.made(arguments[1], depth + 1),))
        if name == "TC" and len(arguments) == 1 and not types.bound_variables(arguments[0]):
            return arguments[0]
        if depth < 6 and (fields := self.fields(head, arguments)) is not None:
            return {each: self.made(field, depth + 1) for each, field in fields.items()}
        if depth < 6 and (variants := self.variants(head, name, arguments)):
            made_by, fields = self.chance.choice(list(variants.items()))
            return made_by, *[self.made(field, depth + 1) for field in fields]
        return Thunk(values.failed, values.failure("user", "made up"))


def _is_type(value):
    return isinstance(value, Con | App | Row | Var | Rigid)


def _plain(constraint):
    return types.applied(constraint.klass, *constraint.types)
