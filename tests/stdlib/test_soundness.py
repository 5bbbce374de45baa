"""The types in the table of primitives are true, also for arguments that only hand-made code could give."""

import math
import os
import sys
from contextlib import contextmanager, nullcontext, suppress

import pytest
from support.fuzzing import fuzz

from esther.commands import descriptors
from esther.formats import json_writer
from esther.runtime import command_values, groups, opaque
from esther.runtime.failures import CATCHABLE
from esther.stdlib import primitives
from esther.stdlib.primitives import grouping, sorting
from esther.stdlib.primitives.signatures import named_type, signature
from esther.system.limits import room
from store.encoding import secrets
from store.encoding.definitions import data_type
from store.encoding.objects import VALUE, Object
from store.errors import StoreError
from store.model import spellings, types, values
from store.model.types import BOOL, CHAR, HIDDEN, INT, LIST, REAL, STRING, Row, Scheme, applied
from store.model.values import Closure, Dynamic, Error, Thunk, constructor, evaluated

TEXTS = [
    "", " ", "a", "A b", "é日\U0001f600", "ß", "İ", "\0", "\n", "a,b\n1,x\n", "\udc80", "\ud800", "1",
    "-1.5e999", "9" * 5000, "ff", "[1]", '{"a": 1, "b": "x"}', "null", '"a"', '{"_Leaf": []}', "a: 1", "a = 1",
    "json", "csv", "toml", "yaml", "jsonl", "utf-16", "rot13", "dmy", "(?P<a>.)(?P<b>x)?", "(", "\\9", "%",
    "%Y-%m-%d %z", "%d%d", "%s", "2024-02-29T12:00:00Z", "0001-01-01", "/", "~/a.b/../c",
    "http://[", "http://u:p@localhost:x/", "&&", ";", ">", "withCwd",
]  # fmt: skip
SCALARS = {
    INT: [0, 1, 2, 3, -1, 256, 0xD800, 0x110000, 2**63, -(2**70), 10**400],
    REAL: [0.0, -0.0, 0.5, 1.0, -1.0, 60.0, 5e-324, 1e18, 1e308, -1e308, math.inf, -math.inf, math.nan],
    BOOL: [False, True],
    STRING: TEXTS,
    CHAR: [values.Char(each) for each in 'a,."\n\0ßİ\udc80\U0001f600'],
    types.PATH: [values.Path(each) for each in TEXTS],
    types.ERROR: [Error("kind", "message"), Error("", "", None, -1, ("a", ""))],
}
BUILT_IN = {}
for made_by in opaque.BYTES.name, opaque.TIME.name, *sorted(each.name for each in command_values.CONSTRUCTORS):
    fields, result = types.signature(types.substitute(signature(made_by, None)[0].body, [INT]))
    BUILT_IN.setdefault(result, {})[constructor(made_by, len(fields))] = fields
TABLE, TYPE_CODE = named_type("_Table"), named_type("_TypeCode")
GROUPS, TALLY, BEST = named_type("_Groups"), named_type("_Tally"), named_type("_Best")
PURE = [
    name
    for name, (effects, _) in primitives.table().items()
    if effects in ("pure", "commands") and (found := signature(name, None)) and not found[1] and name != "tracing.trace"
]
"""`trace` is the one pure function with an effect: it writes to standard error."""


def some_type(chance, depth=2):
    def part():
        return some_type(chance, depth - 1)

    match chance.randrange(14 if depth else 6):
        case 0 | 1 | 2 | 3:
            return chance.choice([INT, STRING, INT, STRING, *SCALARS])
        case 4 | 5:
            return chance.choice([types.UNIT, types.BYTES, types.TIME, types.COMMAND, types.DYNAMIC, HIDDEN, TYPE_CODE])
        case 6 | 7:
            return Row((("a", part()), ("b", part())))
        case 8:
            return applied(LIST, part())
        case 9:
            return applied(LIST, Row((("a", part()),)))
        case 10:
            return applied(chance.choice([named_type("Maybe"), named_type("Channel"), types.IO]), part())
        case 11:
            return applied(chance.choice([named_type("Map"), named_type("Either"), TABLE]), part(), part())
    return applied(chance.choice([types.ARROW, types.tuple_con(2)]), part(), part())


class Shapes:
    """Makes values of a type, and checks them. Any constructor may be used, and any field may be a thunk."""

    def __init__(self, pool):
        self.pool = pool

    def constructors(self, type_):
        head, arguments = types.spine(type_)
        if head == LIST:
            return {values.NIL[0]: [], values.CONS: [arguments[0], type_]}
        if head == types.UNIT:
            return {values.UNIT[0]: []}
        if types.is_tuple(head):
            return {constructor(values.TUPLE, len(arguments)): arguments}
        if not head.digest:
            return BUILT_IN.get(head)
        defined = data_type(self.pool, head)
        return {
            defined.constructor(name): [types.substitute(field, arguments) for field in fields]
            for name, fields in defined.constructors.items()
        }

    def lazy(self, chance, type_, depth):
        value = self.make(chance, type_, depth)
        return Thunk(values.redirected, value) if chance.random() < 0.1 else value

    def make(self, chance, type_, depth=3):
        head, arguments = types.spine(type_)
        if isinstance(head, Row):
            return {name: self.lazy(chance, field, depth - 1) for name, field in head.fields}
        if head == types.SECRET:
            return secrets.make(chance.choice([b"", b"a\0", b"\xff\nsome secret"]))
        if head in SCALARS:
            return chance.choice(SCALARS[head])
        if head == LIST:
            size = chance.randrange(4) if depth > 0 else 0
            return values.make_list([self.lazy(chance, arguments[0], depth - 1) for _ in range(size)])
        if head == types.ARROW:
            return Closure(lambda held: held[0], 1, (self.lazy(chance, arguments[1], depth - 1),))
        if head == types.IO:
            return Closure(lambda _: pytest.fail("a pure primitive ran an action"), 1, ())
        if head == types.DYNAMIC:
            return Dynamic(self.lazy(chance, inner := some_type(chance, depth > 0), depth - 1), Scheme(0, inner))
        if head == HIDDEN:
            return values.UNIT
        if head == TYPE_CODE:
            return chance.choice([types.Var(), some_type(chance)])
        if head == GROUPS:
            return chance.choice([{}, {None: groups.Group(None, self.lazy(chance, arguments[1], depth))}])
        if head == BEST:
            best = sorting.Best(chance.randrange(2), lambda: True)
            for _ in range(chance.choice([0, 65, 66])):
                if sorting.admits(best, self.lazy(chance, arguments[0], 1)):
                    sorting.keep(best, self.lazy(chance, arguments[1], 0))
            return best
        if head == TALLY:
            return groups.Group(0, self.lazy(chance, arguments[0], depth))
        if head == TABLE:
            group = Row((("key", INT), ("items", applied(LIST, arguments[1]))))
            table = grouping.index(self.make(chance, applied(LIST, group), depth))
            grouping.is_first(table, self.make(chance, INT), 0)
            return table
        if (choices := self.constructors(type_)) is None:
            return Thunk(values.failed, values.failure("undef", "Only a failure has this type"))
        choices = [(made_by, fields) for made_by, fields in choices.items() if depth > 0 or type_ not in fields]
        made_by, fields = chance.choice(choices)
        return made_by, *[self.lazy(chance, field, depth - 1) for field in fields]

    def check(self, value, type_):
        try:
            value = evaluated(value)
        except CATCHABLE:
            return
        head, claim = types.spine(type_)[0], (type_, value)
        if isinstance(head, Row):
            assert type(value) is dict and value.keys() == dict(head.fields).keys(), claim
            for name, field in head.fields:
                self.check(value[name], field)
        elif head in SCALARS:
            assert spellings.kind_of(value) is type(SCALARS[head][0]), claim
            assert head != CHAR or len(value) == 1, claim
        elif head == types.SECRET:
            assert type(value) is values.Secret, claim
        elif head in (types.ARROW, types.IO):
            assert type(value) is Closure, claim
        elif head == types.DYNAMIC:
            self.check(value.value, value.scheme.body)
        elif head in (TABLE, TYPE_CODE):
            assert isinstance(value, dict if head == TABLE else types.Type), claim
        elif head == TALLY:
            self.check(value.total, types.spine(type_)[1][0])
        elif head != HIDDEN:
            choices = self.constructors(type_) or {}
            assert type(value) is tuple and value[0] in choices, claim
            fields = zip(value[1:], choices[value[0]], strict=True)
            for field, expected in {
                (id(field), its): (field, its) for field, its in fields
            }.values():  # Some are shared.
                self.check(field, expected)


@contextmanager
def effects_seen():
    """Give a list of what Python is asked to do outside the process. Modules and stored objects may be read."""
    seen, is_on = [], True

    def note(event, arguments):
        if is_on and (
            event.startswith(("socket.", "subprocess.", "shutil."))
            or (event.startswith("os.") and event not in ("os.listdir", "os.scandir"))
            or (event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR))
        ):
            seen.append((event, arguments))

    sys.addaudithook(note)
    try:
        yield seen
    finally:
        is_on = False


def test_a_pure_primitive_gives_a_value_of_its_type_or_fails(shell, monkeypatch, capfd):
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    linker, returned = shell.session.linker, set()
    shapes = Shapes(linker.pool)

    def make(chance):
        primitive, scheme = primitives.find(name := chance.choice(PURE)), signature(name, None)[0]
        body, context = types.instantiate(scheme, [some_type(chance) for _ in range(scheme.count)])
        arguments = [each.types[0] for each in context]
        while len(arguments) < primitive.arity:
            parameter, body = types.arguments_of(types.ARROW, body)
            arguments.append(shapes.lazy(chance, parameter, 3))
        if name == "data.parse_document" and chance.random() < 0.8:  # By chance alone, these three would only fail.
            with suppress(*CATCHABLE):
                arguments[1:] = "json", json_writer.to_json(evaluated(shapes.make(chance, body)))
        elif name == "groups.parse" and chance.random() < 0.8:
            arguments[1] = "(?P<a>.*?)(?P<b>1)?$"
        elif name == "dynamics.convert_dynamic" and chance.random() < 0.8:
            rules = Row(tuple([(rule, types.function([some_type(chance, 0)], body)) for rule in ("a", "it")]))
            arguments[0], arguments[2] = rules, shapes.make(chance, rules)
        return name, arguments, body

    def check(call):
        name, arguments, result = call
        primitive = primitives.find(name)
        given = [evaluated(each) if at in primitive.needs else each for at, each in enumerate(arguments)]
        value = primitive.function(*[linker] * primitive.takes_linker, *given)
        assert not (primitive.gives_flat and type(value) is Thunk)
        shapes.check(value, result)
        returned.add(name)

    with room(), effects_seen() as effects:
        fuzz("primitives", 10_000, make, check, CATCHABLE)
    assert (effects, capfd.readouterr().err) == ([], "")
    assert len(returned) > 0.9 * len(PURE), set(PURE) - returned


def test_a_position_in_a_table_is_not_looked_up_as_items():
    assert grouping.is_first(table := grouping.index(values.NIL), "key", 7)
    assert grouping.look_up(table, "key") is values.NIL


def test_converting_does_not_take_one_hidden_type_for_another(shell):
    hidden = Dynamic(1, Scheme(0, HIDDEN))
    with pytest.raises(values.Raised) as raised:
        primitives.find("dynamics.convert_dynamic").function(shell.session.linker, Row(()), HIDDEN, {}, hidden)
    assert "needs the rule" in raised.value.dynamic.value.message


@pytest.mark.parametrize("result", [1, values.UNIT, values.make_list([1])])
def test_a_command_is_fed_only_text_or_bytes(shell, result):
    context, (reading, writing) = shell.session.workspace.context, os.pipe()
    with open(reading), open(writing, "w"), pytest.raises(values.Raised) as raised:
        descriptors.feed(context, [result], writing)
    assert raised.value.dynamic.value.message == "A command can be given only text, lines or bytes"


@pytest.mark.parametrize(("item", "is_accepted"), [(STRING, True), (INT, False)])
def test_the_items_of_a_table_are_verified(shell, item, is_accepted):
    table = grouping.index(values.make_list([{"key": 1, "items": values.make_list(["one"])}]))
    grouping.is_first(table, 2, 0)
    linker, data = shell.session.linker, shell.session.linker.write(table, Scheme(0, applied(TABLE, INT, STRING)))
    with nullcontext() if is_accepted else pytest.raises(StoreError, match="String"):
        reader = Object.written(VALUE, data).reader(VALUE)
        assert linker.read(reader, Scheme(0, applied(TABLE, INT, item)), "the test")[0] == table


@pytest.mark.parametrize(
    ("source", "shown"),
    [("uniqueBy (\\n -> n / 2) [1..]", "[1,2,4]"), ("map snd (joinOn isEven isEven [1..] [7, 8])", "[7,8,7]")],
)
def test_a_list_that_holds_a_table_is_saved_with_its_types(shell, source, shown):
    shell(f'let xs = {source} in evaluate (take 2 xs) >>| save "xs.dyn" xs')
    assert shell('(load "xs.dyn" :: IO [Int]) |> take 3') == f"{shown} :: [Int]"


def test_arguments_follow_their_type_whatever_their_description_says(shell):
    convert, context = primitives.find("arguments.convert").function, shell.session.workspace.context
    description = '{"name": "f", "parameters": [], "doc": "", "source": ""}'
    words = primitives.find("commands.from_words").function(values.make_list(["7"]))
    assert convert(context, types.tuple_of([INT, types.UNIT, types.UNIT]), description, words)[1] == 7
    with pytest.raises(values.Raised):
        convert(context, INT, description, words)
