"""Random recursive functions over Int, Real, Bool and Char, with calls of them at the edges of those types."""

import random
import re

LITERALS = {
    "Int": [f"({each})" for each in (0, 1, 2, 3, 7, -1, -5, 63, 2**32, 2**63 - 1, -(2**63), 2**63)],
    "Real": ["0.0", "(~0.0)", "0.1", "1.0", "2.5", "(-1.5)", "1.0e308", "9007199254740993.0", "Infinity", "NaN"],
    "Bool": ["True", "False"],
    "Char": ["'a'", "'Z'", "'7'", "'é'", "'\\x00'"],
}
COMMON = {"Int": 7, "Real": 6, "Bool": 2, "Char": 3}
"""So many of the literals are tame. They come more often, so that many calls stay native to their end."""
FORMS = {
    "Int": [
        "{Int} + {Int}", "{Int} - {Int}", "{Int} * {Int}", "{Int} / {Int}", "{Int} rem {Int}", "{Int} mod {Int}",
        "~{Int}", "abs {Int}", "max {Int} {Int}", "gcd {Int} {Int}", "{Int} ^ 2", "{Int} bitxor {Int}",
        "shiftLeft {Int} ({Int} rem 70)", "toInt {Real}", "round {Real}", "floor {Real}", "sign {Real}", "toInt {Char}",
    ],
    "Real": [
        "{Real} + {Real}", "{Real} - {Real}", "{Real} * {Real} + {Real}", "{Real} / {Real}", "~{Real}", "abs {Real}",
        "min {Real} {Real}", "sqrt {Real}", "sin {Real}", "ln {Real}", "{Real} ^ {Real}", "toReal {Int}",
    ],
    "Bool": [
        "{Int} < {Int}", "{Int} == {Int}", "{Real} <= {Real}", "{Real} > {Real}", "{Real} <> {Real}", "{Char} < {Char}",
        "isOdd {Int}", "isAlpha {Char}", "not {Bool}", "{Bool} && {Bool}", "{Bool} || {Bool}", "{Bool} == {Bool}",
    ],
    "Char": ["toChar ({Int} mod 200)", "toUpper {Char}", "{Char} + {Char}", "max {Char} {Char}"],
}  # fmt: skip
SHAPES = [
    # A loop, with lazy parameters and bindings.
    "f n a b\n  | n < 1 = {result}\n  | {Bool} = f (n - 1) {first} b\n"
    "  | otherwise = f (n - 1) {first} {second}\n{where}",
    # A loop whose result is data.
    "f n !a !b\n  | n < 1 = (a, {second})\n  | otherwise = f (n - 1) {first} {second}\n{where}",
    # Calls that return.
    "f n a b\n  | n < 1 = {result}\n  | otherwise = max (f (n - 1) {first} b) (f (n - 2) a {second})\n{where}",
    # Tail calls between two functions.
    "f n a b = if (n < 1) {result} (g {second} (n - 1) {first})\n{where}\n"
    "g b n a = if (n < 1 || {Bool}) {result} (f (n - 1) {first} b)\n{where}",
    # A loop that fusion makes.
    "f m start b = foldl step start [n \\\\ n <- [1..m] | n <> 2]\nwhere\n  step a n = {first}\n  {where}",
]  # fmt: skip


class Author:
    def __init__(self, seed):
        self.seed, self.chance = seed, random.Random(seed)
        self.shape = re.sub(r"\b[fg](?= )", rf"\g<0>{seed}", SHAPES[seed % len(SHAPES)])
        kinds = self.chance.choices(list(FORMS), (5, 4, 1, 1), k=5)
        self.kinds = dict(zip(("first", "second", "result", "p", "q"), kinds, strict=True))
        self.scope = {"n": "Int", "a": kinds[0], "b": kinds[1]}

    def literal(self, kind):
        return self.chance.choice(LITERALS[kind][: None if self.chance.random() < 0.25 else COMMON[kind]])

    def expression(self, kind, depth):
        names, roll = [name for name, its in self.scope.items() if its == kind], self.chance.random()
        if roll < 0.015:
            return f'(if ({self.expression("Bool", 1)}) (abort "{self.chance.randrange(99)}") {self.literal(kind)})'
        if depth == 0:
            return self.chance.choice(names) if names and roll < 0.75 else self.literal(kind)
        form = f"if {{Bool}} {{{kind}}} {{{kind}}}" if roll < 0.2 else self.chance.choice(FORMS[kind])
        return f"({form.format_map(_Holes(lambda hole: self.expression(hole, depth - 1)))})"

    def definitions(self):
        """The bindings may fail, and are used on only some paths."""
        bindings = []
        for name in "pq":
            bindings.append(f"{name} = {self.expression(self.kinds[name], 2)}")
            self.scope[name] = self.kinds[name]

        def fill(hole):
            if hole == "where":
                return "where " + "\n".join([bindings[0], " " * (8 if "step" in self.shape else 6) + bindings[1]])
            return self.expression(self.kinds.get(hole, hole), 2)

        return self.shape.format_map(_Holes(fill))

    def call(self):
        first, second = self.literal(self.kinds["first"]), self.literal(self.kinds["second"])
        return f"f{self.seed} {self.chance.randint(2, 4)} {first} {second}"


class _Holes:
    def __init__(self, fill):
        self.fill = fill

    def __getitem__(self, hole):
        return self.fill(hole)
