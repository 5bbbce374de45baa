"""Pretty-prints the syntax tree, for `--dump syntax`. The text parses back to the same tree; blocks get braces."""

from __future__ import annotations

from collections.abc import Iterable
from typing import assert_never

from esther.compiler.syntax import tree
from esther.compiler.syntax.lexer import KEYWORDS
from esther.compiler.syntax.tree import Annotation, Body, Context, Expr, Item, Name, TypeExpr
from store.encoding.entries import Fixity
from store.model.notation import field_name, quote, show_literal
from store.model.values import UNIT


def show_item(item: Item) -> str:
    match item:
        case tree.Equation(_, left, body, where, is_macro):
            right = f":== {_result(body)}" if is_macro else _body(body, "=")
            return f"{_closed(left)} {right}{_where(where)}"
        case tree.Signature(_, name, fixity, annotation):
            return _declared(name, fixity) + (f" :: {_annotation(annotation)}" if annotation else "")
        case tree.DataType(_, name, parameters, variants):
            cases = [" ".join([_declared(each.name, each.fixity), *map(_type_atom, each.fields)]) for each in variants]
            return f":: {_words(name, *parameters)}" + (f" = {' | '.join(cases)}" if cases else "")
        case tree.Synonym(_, name, parameters, type_):
            return f":: {_words(name, *parameters)} :== {_type(type_)}"
        case tree.Class(_, name, parameters, supers, members):
            return f"class {_words(name, *parameters)}{_context(supers)}{_where(members)}"
        case tree.Instance(_, head, context, members):
            return f"instance {_constraint(head)}{_context(context)}{_where(members)}"
        case tree.Import(_, modules, aliases, is_qualified):
            pairs = zip(modules, aliases, strict=True)
            named = [_atom(module) + (f" as {alias.text}" if alias else "") for module, alias in pairs]
            return f"import {'qualified ' * is_qualified}{', '.join(named)}"
        case tree.Module(_, name):
            return f"module {name.text}"
        case tree.Save(_, expr, target, fixity):
            return f"{_closed(expr)} >> {_declared(target, fixity) if isinstance(target, Name) else _atom(target)}"
        case tree.Background(_, work):
            return f"{show_item(work)} &"
        case tree.Bind(_, pattern, action):
            return f"{_closed(pattern)} <- {show_expr(action)}"
        case tree.Definitions(_, declarations):
            return f"let {_block(declarations)}"
    return show_expr(item)


def _words(*names: Name) -> str:
    return " ".join([name.text for name in names])


def _declared(name: Name, fixity: Fixity | None) -> str:
    return name.text if fixity is None else f"({name.text}) {fixity}"


def _block(items: Iterable[Item]) -> str:
    return f"{{{'; '.join([show_item(item) for item in items])};}}"


def _where(declarations: tuple[tree.Local, ...]) -> str:
    return f" where {_block(declarations)}" if declarations else ""


def _result(body: Body) -> str:
    assert not isinstance(body, tree.Guarded | tree.Before)
    return _closed(body)


def _body(body: Body, arrow: str, depth: int = 1) -> str:
    """Guards nest by column, so each gets a line."""
    start = "\n" + " " * (_MARGIN + depth)
    if isinstance(body, tree.Before):
        return f"{'#!' if body.strict else '#'} {_block(body.definitions)} {_body(body.body, arrow, depth)}"
    if not isinstance(body, tree.Guarded):
        return f"{arrow} {_closed(body)}"
    rest = "" if body.otherwise is None else start + _body(body.otherwise, arrow, depth).lstrip()
    return f"{start}| {_closed(body.test)} {_body(body.then, arrow, depth + 1)}{rest}"


_MARGIN = 3


def show_expr(expr: Expr) -> str:
    match expr:
        case tree.Chain(_, items, False):
            return " ".join([_atom(item) for item in items])
        case tree.Lambda(_, patterns, body):
            return f"\\{' '.join([_atom(pattern) for pattern in patterns])} -> {show_expr(body)}"
        case tree.Let(_, declarations, body):
            return f"let {_block(declarations)} in {show_expr(body)}"
        case tree.Pipe(_, left, right):
            return f"{_closed(left)} |> {_atom(right) if isinstance(right, tree.Pipe) else _closed(right)}"
        case tree.Pack(_, inner, annotation):
            return f"dynamic {_closed(inner)}" + (f" :: {_annotation(annotation)}" if annotation else "")
    return _atom(expr)


def _closed(expr: Expr) -> str:
    """Write an expression that something follows."""
    return _atom(expr) if isinstance(expr, tree.Lambda | tree.Let | tree.Pack) else show_expr(expr)


def _commas(exprs: Iterable[Expr]) -> str:
    return ", ".join([_closed(expr) for expr in exprs])


def _label(name: Name) -> str:
    return quote(name.text) if name.text in (*KEYWORDS, "True", "False", "UNIT") else field_name(name.text)


def _atom(expr: Expr) -> str:
    match expr:
        case Name(_, text):
            return text
        case tree.Literal(_, value):
            return "UNIT" if value is UNIT else show_literal(value)
        case tree.Chain(_, items):
            return f"({' '.join([_atom(item) for item in items])})"
        case tree.Case(_, subject, alternatives):
            cases = [f"{_closed(each.left)} {_body(each.body, '->')}{_where(each.where)}" for each in alternatives]
            return f"(case {_closed(subject)} of {{{'; '.join(cases)};}})"
        case tree.Do(_, statements):
            return f"(do {_block(statements)})"
        case tree.Tuple(_, items):
            return f"({_commas(items)})"
        case tree.List(_, items, tail):
            return f"[{_commas(items)}{'' if tail is None else ' : ' + _closed(tail)}]"
        case tree.Array(_, items):
            return f"{{# {_commas(items)}}}"
        case tree.Update(_, base, changes, qualifiers):
            paths = [
                ".".join([_label(each) if isinstance(each, Name) else _atom(each) for each in path])
                for path, _ in changes
            ]
            inside = ", ".join([f"{path} = {_closed(value)}" for path, (_, value) in zip(paths, changes, strict=True)])
            drawn = " \\\\ " * bool(qualifiers) + ", ".join([_qualifier(each) for each in qualifiers])
            return f"{{{_closed(base)} & {inside}{drawn}}}"
        case tree.Range(_, first, second, last):
            return f"[{_commas(filter(None, (first, second)))} .. {'' if last is None else _closed(last)}]"
        case tree.Comprehension(_, item, qualifiers, makes_array):
            inside = f"{_closed(item)} \\\\ {', '.join([_qualifier(each) for each in qualifiers])}"
            return f"{{{inside}}}" if makes_array else f"[{inside}]"
        case tree.Record(_, base, fields):
            keys = [f"{'.'.join(map(_label, path))} = " if path else "... " for path, _ in fields]
            inside = ", ".join([key + _closed(value) for key, (_, value) in zip(keys, fields, strict=True)])
            return f"{{{inside}}}" if base is None else f"{{{_closed(base)} & {inside}}}"
        case tree.Select(_, record, path):
            return ("" if record is None else _operand(record)) + "".join([f".{_label(name)}" for name in path])
        case tree.Index(_, array, position, gives_array):
            return f"{_operand(array)}{'!' if gives_array else '.'}[{_closed(position)}]"
        case tree.Annotated(_, inner, annotation):
            return f"({_closed(inner)} :: {_annotation(annotation)})"
        case tree.Command(span, is_bare=is_bare):
            return f"$({span.text.removeprefix('!')})" if is_bare else span.text
        case tree.Invocation(span):
            return span.text
        case tree.Interpolation(_, parts):
            texts = [_escaped(part) if isinstance(part, str) else f"{{{show_expr(part)}}}" for part in parts]
            return f'$"{"".join(texts)}"'
        case tree.Alias(_, name, pattern):
            return f"({name.text} =: {_atom(pattern)})"
        case tree.Strict(_, pattern):
            return f"(!{_atom(pattern)})"
        case tree.Lambda() | tree.Let() | tree.Pipe() | tree.Pack():
            return f"({show_expr(expr)})"
        case _:
            assert_never(expr)


def _escaped(text: str) -> str:
    return "\\{".join([quote(each)[1:-1] for each in text.split("{")])


def _operand(expr: Expr) -> str:
    return f"({_atom(expr)})" if isinstance(expr, tree.Literal) else _atom(expr)


def _qualifier(qualifier: tree.Zipped | tree.Definitions | Expr) -> str:
    if not isinstance(qualifier, tree.Zipped):
        return show_item(qualifier) if isinstance(qualifier, tree.Definitions) else _closed(qualifier)
    drawn = [
        f"{_closed(g.pattern)} {'<-:' if g.over_array else '<-'} {_closed(g.source)}" for g in qualifier.generators
    ]
    return " & ".join(drawn)


def _annotation(annotation: Annotation) -> str:
    universal = f"A. {_words(*annotation.universal)} : " if annotation.universal else ""
    return universal + _type(annotation.type) + _context(annotation.context)


def _context(context: tuple[Context, ...]) -> str:
    return f" | {' & '.join([_constraint(each) for each in context])}" if context else ""


def _constraint(context: Context) -> str:
    return " ".join([context.klass.text, *map(_type_atom, context.types)])


def _type(type_: TypeExpr) -> str:
    if not isinstance(type_, tree.TypeChain) or (len(type_.items) == 1 and type_.result is None):
        return _type_atom(type_)
    left = " ".join([_type_atom(item) for item in type_.items])
    return left if type_.result is None else f"{left} -> {_type(type_.result)}"


def _type_atom(type_: TypeExpr) -> str:
    match type_:
        case tree.TypeWord(_, text, pinned):
            return text + "^" * pinned
        case tree.TypeChain(_, items, result):
            return f"({_type(type_) if result or len(items) > 1 else _type_atom(items[0])})"
        case tree.TypeBrackets(_, items):
            inside = ", ".join([_type(item) for item in items])
            return f"({inside})" if len(items) > 1 else f"[{inside}]"
        case tree.TypeRecord(_, fields, rest):
            inside = ", ".join([f"{_label(name)} :: {_type(field)}" for name, field in fields])
            return f"{{{inside}{'' if rest is None else ' | ' + rest.text}}}"
        case tree.TypeStrict(_, inner):
            return f"!{_type_atom(inner)}"
        case _:
            assert_never(type_)
