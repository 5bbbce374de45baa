"""Makes random programs that are well typed and end, as trees of text that can be shrunk."""

import random
import re
from collections import defaultdict
from itertools import count
from typing import NamedTuple

from support.random_programs.forms import FORMS, Binder, Form, Hole
from support.random_programs.types import (
    BOOL,
    INT,
    REAL,
    SHAPE,
    SOME,
    STRING,
    VEC,
    admits,
    match,
    mentions,
    overloaded,
    show,
    substitute,
)

CONTEXT = " | +, -, zero, one, ==, <, toString, Weigh t"
UNDECIDED = ("[]", "Nothing", "Tip")


class Phrase(NamedTuple):
    """Text and smaller phrases. Only an expression has a type."""

    type: tuple | None
    parts: tuple

    def __str__(self):
        return "".join(map(str, self.parts))


class Program(NamedTuple):
    """Definitions to save, lines to run, and a value to save after its first use and load for its second."""

    definitions: tuple
    lines: tuple
    saving: Phrase
    loading: Phrase


def annotated(text, type_):
    return Phrase(type_, (f"({text} :: {show(type_)})",))


def fitting(forms, type_):
    return [(form, chosen) for form in forms if match(form.type, type_, chosen := {})]


class Author:
    """A scope is a list of (text, type), innermost last. A size is about the number of forms to use."""

    def __init__(self, seed):
        self.chance, self.numbers, self.saved = random.Random(seed), count(1), []
        self.risk = self.chance.choice([0, 0.02, 0.06, 0.25])

    def program(self):
        definitions = [self.definition(f"saved{number}") for number in range(self.chance.randrange(3))]
        results = [self.type("d", []), ("IO", self.type("d", []))]
        lines = [self.expression(type_, [], self.chance.choice([4, 8, 16])) for type_ in results]
        return Program(tuple(definitions), (*lines, *[self.race() for _ in range(3)]), *self.journey())

    def race(self):
        form = self.chance.choice(FORMS["races"])
        racer = self.fill(form, {}, [], self.chance.choice([2, 6, 12]))
        call = Form(
            INT, ["(racer ", Hole(("Turns",)), " ", Hole(form.type), " ", Hole(form.type), " ", Hole(("Risk",)), ")"]
        )
        calls = [Phrase(("Sum",), self.fill(call, {}, [], 0)) for _ in range(6)]
        listed = [part for call in calls for part in (", ", call)][1:]
        return Phrase(None, ("let {", *racer, "} in mapM (try o pure) [", *listed, "]"))

    def journey(self):
        type_ = self.chance.choice([("Stream", INT), ("List", self.type("a", [])), ("To", INT, self.type("a", []))])
        value = self.expression(type_, [], 8)
        first, second = [self.use(type_) for _ in range(2)]
        saving = ("let kept = (", value, f" :: {show(type_)}) in try (pure ", first, ') >>| save "kept.dyn" kept')
        loading = (f'(load "kept.dyn" :: IO {show(type_)}) >>= \\kept -> pure ', second)
        return Phrase(None, saving), Phrase(None, loading)

    def use(self, type_):
        amount = self.chance.randrange(1, 5)
        part, inner = (f"[kept {amount}]", type_[2]) if type_[0] == "To" else (f"(take {amount} kept)", type_[1])
        if admits("d", inner):
            return Phrase(None, (part,))
        return Phrase(None, ("(map (\\each -> ", self.expression(INT, [("each", inner)], 3), f") {part})"))

    def definition(self, name):
        form, chosen = self.chance.choice(FORMS["definitions"]), {}
        if self.chance.random() < 0.4:
            chosen["a"] = SOME
        type_ = self.instance(form.type, chosen, [])
        body = self.fill(form, chosen, [], 12, self=name, other=name + "b")
        _, first, (_, second, result) = overloaded(type_)
        self.saved.append(Form(result, [f"({name} ", Hole(first), " ", Hole(second), ")"]))
        self.saved.append(Form(("To", second, result), [f"({name} ", Hole(first), ")"]))
        arguments = [self.chance.choice(["", "", "", "!"]) + show(part) for part in (type_[1], type_[2][1])]
        signature = f"{name} :: {' '.join(arguments)} -> {show(type_[2][2])}{CONTEXT * mentions(type_, 'Some')}\n"
        return Phrase(None, (signature, *body))

    def type(self, variable, scope, depth=2):
        """Choose a type, often one that a variable has, so that it gets used."""
        known = [type_ for _, type_ in scope[-5:] if admits(variable, type_)]
        if known and self.chance.random() < 0.5:
            return self.chance.choice(known)
        if variable == "n":
            return self.chance.choice([INT, INT, REAL, VEC])
        if depth == 0 or self.chance.random() < 0.6:
            return self.chance.choice([INT] * 7 + [BOOL, BOOL, REAL, STRING, VEC, SHAPE])
        shapes = [("List", 1)] * 6 + [("Maybe", 1), ("Tree", 1), ("Pair", 2), ("Pair", 2), ("Record", 2)]
        name, arity = self.chance.choice(shapes + [("To", 2), ("To", 2), ("Stream", 1)] * (variable not in "de"))
        return (name, *[self.type(variable, scope, depth - 1) for _ in range(arity)])

    def instance(self, general, chosen, scope):
        return substitute(general, lambda name: chosen.get(name) or chosen.setdefault(name, self.type(name, scope)))

    def expression(self, type_, scope, size):
        if type_[0] in ("Sum", "Test"):
            return self.arithmetic(type_, scope, size)
        if self.chance.random() < (self.risk if size < 1 else self.risk / 5):
            return annotated(f'(abort "{next(self.numbers)}")', type_)
        uses = self.uses(type_, scope, size)
        if uses and self.chance.random() < (0.8 if size < 1 else 0.2):
            forms = uses[-4:]
        elif size < 1:
            forms = fitting(FORMS["leaves"], type_)
        else:
            groups = [FORMS["operations"], FORMS["control"], self.saved]
            forms = fitting(self.chance.choices(groups, [5, 3, 2])[0], type_)
            forms = forms or fitting(FORMS["operations"], type_) or fitting(FORMS["control"], type_)
        form, chosen = self.chance.choice(forms)
        parts = self.fill(form, chosen, scope, size - 1)
        return annotated(parts[0], type_) if parts[0] in UNDECIDED else Phrase(type_, parts)

    def arithmetic(self, type_, scope, size):
        if size >= 1:
            form, _ = self.chance.choice(fitting(FORMS["arithmetic"], type_))
            return Phrase(type_, self.fill(form, {}, scope, size - 1))
        text, _ = self.chance.choice(scope)
        return Phrase(type_, (text if type_[0] == "Sum" else f"({text} < {self.chance.randrange(1, 3)})",))

    def uses(self, type_, scope, size):
        """Return the ways to get a type from a variable. Those that need arguments stop when the size runs out."""
        ways = []
        for name, its in scope:
            is_open = mentions(its, "Record") and not mentions(its, "Some")  # A pattern may name only some fields.
            text = str(annotated(name, its)) if is_open else name
            if its == type_:
                ways.append([text])
            elif its[0] == "To" and its[2] == type_ and size > -2:
                ways.append([f"({text} ", Hole(its[1]), ")"])
            elif its[0] == "Pair" and type_ in its[1:]:
                ways.append([f"({'fst' if its[1] == type_ else 'snd'} {text})"])
            elif type_ == INT and admits("d", its):
                ways.append([f"(weigh {text})"])
            elif type_ == BOOL and admits("d", its):
                ways.append([f"(weigh {text} < 2)"])
        return [(Form(type_, parts), {}) for parts in ways]

    def fill(self, form, chosen, scope, size, /, **given):
        names = defaultdict(self.name, given)

        def named(text):
            return re.sub(r"\$(\w+)", lambda found: names[found[1]], text)

        bound, written = {}, {}
        for binder in [part for part in form.parts if isinstance(part, Binder)]:
            type_ = self.instance(binder.type, chosen, scope)
            if binder.kind == ":":
                text = f"({named(binder.call)})" if binder.call else names[binder.name]
                written[binder], bound[binder.name] = "" if binder.call else text, [(text, type_)]
            else:
                written[binder] = self.pattern(type_, bound.setdefault(binder.name, []), 0.85 * (binder.kind == "~"))
        shares = [self.chance.random() ** 2 * isinstance(part, Hole) for part in form.parts]

        def write(part, share):
            if not isinstance(part, Hole):
                return named(part) if isinstance(part, str) else written[part]
            inner = scope + [variable for name in part.sees for variable in bound[name]]
            room = size * share / sum(shares) + 0.5 if size > 0 else size
            return self.expression(self.instance(part.type, chosen, scope), inner, room)

        return tuple(map(write, form.parts, shares))

    def pattern(self, type_, bound, fussiness):
        """Return a pattern, and add its variables to `bound`. One that is not fussy always fits."""
        forms = fitting(FORMS["patterns"], type_)
        if forms and self.chance.random() < (0.7 if type_[0] in ("Pair", "Record", "Vec") else fussiness):
            form, chosen = self.chance.choice(forms)
            text = "".join(
                part if isinstance(part, str) else self.pattern(substitute(part.type, chosen.get), bound, fussiness / 2)
                for part in form.parts
            )
            shape = self.chance.choice([text] * 5 + [f"(@=:{text})"])
        else:
            shape = self.chance.choice(["@", "@", "@", "@", "_", "(!@)"])
        if "@" in shape:
            bound.append((name := self.name(), type_))
            return shape.replace("@", name)
        return shape

    def name(self):
        return f"v{next(self.numbers)}"
