"""Random well-typed programs give what a direct, lazy reading of them gives, also after being saved half evaluated."""

import random
from functools import cache

import pytest

INT, BOOL, LIST, FUNCTION = "Int", "Bool", "[Int]", "Int -> Int"


class Bottom(Exception):
    pass


def bottom(_):
    raise Bottom


def delay(meaning, scope):
    return cache(lambda: meaning(scope))


class Programs:
    """Makes source text along with its meaning: a function from a scope of thunks to a value.

    A list is None or a pair of thunks, and a function takes a thunk.
    """

    def __init__(self, seed):
        self.chance, self.names = random.Random(seed), 0

    def name(self):
        self.names += 1
        return f"v{self.names}"

    def make(self, type_, scope, depth):
        known = [name for name, its in scope.items() if its == type_]
        if depth <= 0 and known and self.chance.random() < 0.8:
            name = self.chance.choice(known)
            return name, lambda s: s[name]()
        if self.chance.random() < 0.01:
            return "undef", bottom
        own = {INT: self.number, BOOL: self.test, LIST: self.cells, FUNCTION: self.function}[type_]
        if depth <= 0 or self.chance.random() < 0.4:
            return own(scope, depth - 1)
        form = self.chance.choice([self.let, self.choice, self.case, self.loop, self.record, self.mutual])
        return form(type_, scope, depth - 1)

    def number(self, scope, depth):
        if depth < 0:
            value = self.chance.randrange(5)
            return str(value), lambda _: value
        (a, left), (b, right) = self.make(INT, scope, depth), self.make(INT, scope, depth)
        f, function = self.make(FUNCTION, scope, depth)
        return self.chance.choice([
            (f"({a} + {b})", lambda s: left(s) + right(s)),
            (f"({a} - {b} * 2)", lambda s: left(s) - right(s) * 2),
            (f"({f} {a})", lambda s: function(s)(delay(left, s))),
        ])  # fmt: skip

    def test(self, scope, depth):
        (a, left), (b, right) = self.make(INT, scope, depth), self.make(INT, scope, depth)
        if depth < 0 or self.chance.random() < 0.6:
            return f"({a} < {b})", lambda s: left(s) < right(s)
        p, first = self.make(BOOL, scope, depth)
        return f"({p} && {a} <> {b})", lambda s: first(s) and left(s) != right(s)

    def cells(self, scope, depth):
        if depth < 0:
            return "[]", lambda _: None
        (a, head), (b, tail) = self.make(INT, scope, depth), self.make(LIST, scope, depth)
        if self.chance.random() < 0.7:
            return f"[{a} : {b}]", lambda s: (delay(head, s), delay(tail, s))
        name = self.name()

        def ring(s):
            cell = (delay(head, s), lambda: cell)
            return cell

        return f"(let {name} = [{a} : {name}] in {name})", ring

    def function(self, scope, depth):
        name = self.name()
        text, body = self.make(INT, scope | {name: INT}, depth)
        return f"(\\{name} -> {text})", lambda s: lambda argument: body(s | {name: argument})

    def let(self, type_, scope, depth):
        name, its = self.name(), self.chance.choice([INT, BOOL, LIST, FUNCTION])
        (a, value), (b, body) = self.make(its, scope, depth), self.make(type_, scope | {name: its}, depth)
        return f"(let {name} = {a} in {b})", lambda s: body(s | {name: delay(value, s)})

    def choice(self, type_, scope, depth):
        (c, test), (a, then), (b, otherwise) = [self.make(each, scope, depth) for each in (BOOL, type_, type_)]
        return f"(if {c} {a} {b})", lambda s: then(s) if test(s) else otherwise(s)

    def case(self, type_, scope, depth):
        x, xs = self.name(), self.name()
        inner = scope | {x: INT, xs: LIST}
        (e, subject), (z, default) = self.make(LIST, scope, depth), self.make(type_, scope, depth)
        (g, guard), (a, first), (b, second) = [self.make(each, inner, depth) for each in (BOOL, type_, type_)]

        def meaning(s):
            if (cell := subject(s)) is None:
                return default(s)
            bound = s | {x: cell[0], xs: cell[1]}
            return first(bound) if guard(bound) else second(bound) if cell[0]() == 1 else default(s)

        return f"(case {e} of {{[{x}:{xs}] | {g} -> {a}; [{x}=:1:{xs}] -> {b}; _ -> {z}}})", meaning

    def loop(self, type_, scope, depth, mutual=False):
        go, other, n, total = self.name(), self.name(), self.name(), self.name()
        (z, start), (e, step) = self.make(type_, scope, depth), self.make(type_, scope | {n: INT, total: type_}, depth)

        def meaning(s):
            value = delay(start, s)
            for count in 2, 1:
                value = delay(step, s | {n: lambda count=count: count, total: value})
            return value()

        onward = other if mutual else go
        definitions = f"{go} 0 {total} = {total}; {go} {n} {total} = {onward} ({n} - 1) {e}; {other} a b = {go} a b"
        return f"(let {definitions} in {go} 2 {z})", meaning

    def mutual(self, type_, scope, depth):
        return self.loop(type_, scope, depth, mutual=True)

    def record(self, type_, scope, depth):
        (a, kept), (b, _), (c, _) = self.make(type_, scope, depth), *[self.make(INT, scope, depth) for _ in "bc"]
        return f"({{{{a = {a}, b = {b}}} & b = {c}}}.a)", kept


@pytest.mark.parametrize("batch", range(4))
def test_random_programs(shell, batch):
    values = set()
    for seed in range(batch * 60, batch * 60 + 60):
        text, function = Programs(seed).make(FUNCTION, {}, 4)
        try:
            expected = f"({function({})(lambda: 1)},{function({})(lambda: 3)}) :: (Int, Int)\n", 0
        except Bottom:
            expected = "", 1
        values.add(expected)
        loaded = '(load "f.dyn" :: IO (Int -> Int)) |> \\g -> (a, g 3)'
        line = f'let f = ({text} :: Int -> Int) in evaluate (f 1) >>= \\a -> save "f.dyn" f >>| {loaded}'
        outcome = shell.run(line)
        assert (outcome.out, outcome.status) == expected, f"{text}\n{outcome.err}"
        assert "Internal" not in outcome.err
    assert len(values) > 10
