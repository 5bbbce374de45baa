"""Generates terms of `lambdaSh` of a wanted type, each with its translation to Esther.

A term becomes an action. Its numbers, booleans, strings and paths are the shell's own, a quote is an action that has
not run, a variable is an action, and a use of subtyping is a coercion by `toString`.
"""

import json
import random
from typing import NamedTuple

BASES = ("number", "bool", "filepath", "one", "string")
WORDS = ("", " ", "a", "two words", "$HOME", "*", "-n", "{x}", "it's", '"', "\\", "é", "007", "; ls", "~")
FOLDERS = ("", "/a", "/b c")
"""These must be under the root, as must the program `record`."""


class Term(NamedTuple):
    lan: str
    esther: str


def literal(text):
    return json.dumps(text, ensure_ascii=False)


def is_a(kind, type_):
    return type_[0] == kind


def inside(type_):
    return type_[1] if is_a("quoted", type_) else type_


def written(type_, normal=False):
    if type_ in BASES:
        return f"({type_}.)"
    if normal and type_ == ("quoted", "string"):
        return "(string.)"
    return f"({type_[0]} {' '.join(written(part, normal) for part in type_[1:])})"


def read_type(text):
    def part(words):
        head = next(words)
        return head if head in BASES else (head, *[part(words) for _ in range(1 + (head == "arrow"))])

    return part(iter(text.translate(str.maketrans("().", "   ")).split()))


def is_subtype(low, high):
    if high == "string":
        return inside(low) in BASES
    if is_a("arrow", low) and is_a("arrow", high):
        return is_subtype(high[1], low[1]) and is_subtype(low[2], high[2])
    if is_a("quoted", low) and is_a("quoted", high):
        return is_subtype(low[1], high[1])
    return low == high


def coercion(low, high):
    if low == high:
        return "id"
    if high == "string":
        return "toString"
    if is_a("quoted", high):
        return f"(fmap {coercion(low[1], high[1])})"
    return rf"(\f a -> fmap {coercion(low[2], high[2])} (f (fmap {coercion(high[1], low[1])} a)))"


def resumed(name, type_):
    return name if is_a("quoted", type_) else f"pure {name}"


def string(text):
    return Term(f"(str {literal(text)})", f"(pure ({literal(text)} :: String))")


def path(text):
    return Term(f"(path {literal(text)})", f"(pure (path {literal(text)}))")


def quote(term):
    return Term(f"(quote {term.lan})", f"(pure {term.esther})")


def variable(name):
    return Term(name, name)


def function(name, type_, body):
    return Term(f"(abs {written(type_)} ({name}){body.lan})", rf"(pure (\{name} -> {body.esther}))")


def applied(callee, argument, coerce="id"):
    return Term(
        f"(app {callee.lan} {argument.lan})",
        rf"({callee.esther} >>= \f -> {argument.esther} >>= \a -> f (pure ({coerce} a)))",
    )


def binary(operator, left, left_type, right, right_type, result, is_delayed=False):
    rest = rf"{resumed('a', left_type)} >>= \a -> {resumed('b', right_type)} >>= \b -> {result}"
    return Term(
        f"({operator} {left.lan} {right.lan})",
        rf"({left.esther} >>= \a -> {right.esther} >>= \b -> {'pure' if is_delayed else ''} ({rest}))",
    )


def concat(left, left_type, right, right_type):
    result = "pure (path (a <+ b))" if inside(left_type) == "filepath" else "pure (a <+ b)"
    return binary("concat", left, left_type, right, right_type, result, is_a("quoted", left_type))


def operation(name, argument, type_):
    action = "mkdirAll" if name == "mkdir" else name  # The calculus makes a folder that is there already.
    return Term(f"({name} {argument.lan})", rf"({argument.esther} >>= \a -> {resumed('a', type_)} >>= {action})")


class Generator:
    """With a root, terms use only files and programs that are there, and their translations are faithful.

    Without one, any path or string will do, quotes are passed as strings, and a part has the wrong type at the rate
    `mistakes`.
    """

    def __init__(self, seed, root=None, mistakes=0.0):
        self.random, self.root, self.mistakes = random.Random(seed), root, mistakes
        self.choose = self.random.choice

    def type(self, depth=2):
        shape = self.choose(["base", "base", "quoted", "arrow"] if depth else ["base"])
        if shape == "arrow":
            return "arrow", self.type(depth - 1), self.type(depth - 1)
        return ("quoted", inside(self.type(depth - 1))) if shape == "quoted" else self.choose(BASES)

    def textual(self, bases=BASES):
        base = self.choose(bases)
        return self.choose([base, base, ("quoted", base)])

    def below(self, type_):
        if type_ == "string":
            return self.choose(BASES) if self.root else self.textual()
        if is_a("arrow", type_):
            return "arrow", "string" if type_[1] in BASES else type_[1], self.below(type_[2])
        return ("quoted", inside(self.below(type_[1]))) if is_a("quoted", type_) else type_

    def term(self, type_, depth, scope=None):
        scope = scope or {}
        if self.random.random() < self.mistakes:
            type_ = self.type()
        names = [name for name, bound in scope.items() if bound == type_]
        if names and self.random.random() < (0.5 if depth else 0.9):
            return variable(self.choose(names))
        makers = [self.introduced]
        if depth > 0:
            makers += [self.application, self.application, self.closure]
            makers += [] if is_a("quoted", type_) else [self.unquoted]
            makers += [self.concatenation] * 4 if inside(type_) in ("string", "filepath") else []
            makers += [self.command, self.command, *[self.file_operation] * 4] if type_ == "one" else []
        return self.choose(makers)(type_, max(depth - 1, 0), scope)

    def introduced(self, type_, depth, scope):
        match type_:
            case "number":
                number = self.choose([0, 7, 24, 10**20])
                return Term(f'(num "{number}")', f"(pure {number})")
            case "bool":
                return self.choose([Term("(true.)", "(pure True)"), Term("(false.)", "(pure False)")])
            case "one":
                return Term("(unit.)", "(pure UNIT)")
            case "string":
                return string(self.choose(WORDS))
            case "filepath":
                return self.choose([Term("(cwd.)", "cwd"), path(self.choose(["/", "src", "/a b/", "../x"]))])
            case "quoted", _ if depth and self.random.random() < 0.25:
                inner = self.term(type_, depth, scope)
                return Term(f"(quote {inner.lan})", f"(pure ({inner.esther} >>= id))")
            case "quoted", inner:
                return quote(self.term(inner, depth, scope))
            case "arrow", parameter, result:
                name = self.choose("xy")
                body = self.term(result, depth, {**scope, name: parameter})
                is_spelt_out = parameter == "string" and self.choose([False, True])
                return function(name, ("joined", self.textual(["bool"]), "string") if is_spelt_out else parameter, body)

    def application(self, type_, depth, scope):
        parameter = self.choose([self.type(), type_, "string", ("arrow", self.type(0), "string")])
        given = self.below(parameter)
        if self.random.random() < self.mistakes:
            parameter, given = given, parameter
        callee = self.term(("arrow", parameter, type_), depth, scope)
        return applied(callee, self.term(given, depth, scope), coercion(given, parameter) if self.root else "id")

    def closure(self, type_, depth, scope):
        name, bound = self.choose("xy"), self.choose([self.type(), type_])
        value, body = self.term(bound, depth, scope), self.term(type_, depth, {**scope, name: bound})
        return Term(f"(subst {value.lan} ({name}){body.lan})", rf"((\{name} -> {body.esther}) {value.esther})")

    def unquoted(self, type_, depth, scope):
        given = self.choose([type_, *[("quoted", type_)] * 3])
        inner = self.term(given, depth, scope)
        return Term(f"(unquote {inner.lan})", rf"({inner.esther} >>= \a -> {resumed('a', given)})")

    def concatenation(self, type_, depth, scope):
        base = "filepath" if inside(type_) == "filepath" else self.choose(["string", "number", "bool", "one"])
        left, right = ("quoted", base) if is_a("quoted", type_) else base, self.textual()
        return concat(self.term(left, depth, scope), left, self.term(right, depth, scope), right)

    def command(self, type_, depth, scope):
        given = self.textual()
        argument = self.term(given, depth, scope)
        if self.root:
            kind = self.choose(["string", "filepath"])
            folder = (string if kind == "string" else path)(self.root)
            program, kind = self.perhaps_quoted(concat(folder, kind, string("/record"), "string"), kind)
        else:
            kind = self.textual()
            program = self.term(kind, depth, scope)
        return binary("app", program, kind, argument, given, "run $({a} {b})")

    def perhaps_quoted(self, term, type_):
        return self.choose([(term, type_), (quote(term), ("quoted", type_))])

    def file_operation(self, type_, depth, scope):
        name = self.choose(["cd", "touch", "mkdir", "rm"])
        if not self.root:
            given = self.textual(["filepath"])
            return operation(name, self.term(given, depth, scope), given)
        folder = self.choose([Term("(cwd.)", "cwd"), path(self.root + self.choose(FOLDERS))])
        stem = concat(folder, "filepath", string("/d " if name in ("cd", "mkdir") else "/f "), "string")
        ending = self.textual(["number", "bool", "one"])
        place = concat(stem, "filepath", self.term(ending, depth, scope), ending)
        if name in ("touch", "mkdir"):
            return operation(name, *self.perhaps_quoted(place, "filepath"))
        made = operation("mkdir" if name == "cd" else "touch", variable("p"), "filepath")
        used = operation(name, *self.perhaps_quoted(variable("p"), "filepath"))
        return applied(function("p", "filepath", applied(function("u", "one", used), made)), place)
