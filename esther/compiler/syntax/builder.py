"""The parser's semantic actions: a function or node class for each rule or alias of grammar.lark that needs one."""

from __future__ import annotations

from collections import deque

from msgspec import Struct
from msgspec.structs import replace

from esther.compiler.diagnostics.problems import Note, Problem
from esther.compiler.diagnostics.source import Span
from esther.compiler.syntax import tree
from esther.compiler.syntax.lexer import TAB_WIDTH
from esther.compiler.syntax.tree import Annotation, Body, Chain, Context, Equation, Expr, Literal, Local, Name, TypeExpr
from store.encoding.entries import Fixity
from store.model.notation import quote
from store.model.types import ARRAY_NAME
from store.model.values import UNIT, Char

literal, pipe, let, case = Literal, tree.Pipe, tree.Let, tree.Case
alias, strict, background = tree.Alias, tree.Strict, tree.Background
function, pack, annotated, bind, do = tree.Lambda, tree.Pack, tree.Annotated, tree.Bind, tree.Do
definitions, generator, synonym, module = tree.Definitions, tree.Generator, tree.Synonym, tree.Module
data_type, type_word, strict_type = tree.DataType, tree.TypeWord, tree.TypeStrict

# Declarations


def name(span: Span, text: str | None = None) -> Name:
    return Name(span, text or span.text)


def fixity(span: Span, keyword: str, precedence: Literal | None) -> Fixity:
    level = 9 if precedence is None else precedence.value
    if type(level) is not int or not 0 <= level <= 9:
        raise Problem("bad-precedence", span)
    return Fixity(keyword, level)


def _declared(expr: Expr) -> tuple[Name, bool] | None:
    """Return the name that `f` or `(f)` declares, and whether it is in brackets."""
    match expr:
        case Name(text=text) if text != "if":
            return expr, False
        case Chain(items=(Name() as inner,), enclosed=True):
            return inner, True
    return None


def _fixity_of(is_enclosed: bool, written: Fixity | None) -> Fixity | None:
    return written or (Fixity() if is_enclosed else None)


def save(span: Span, expr: Expr, target: Expr, written: Fixity | None) -> tree.Save:
    if isinstance(target, Literal) and type(target.value) is str and written is None:
        return tree.Save(span, expr, target, None)
    if (declared := _declared(target)) is None or declared[0].text == "_":
        raise Problem("bad-save-target", target.span)
    return tree.Save(span, expr, declared[0], _fixity_of(declared[1], written))


def signature(span: Span, left: Expr, written: Fixity | None, type_: Annotation | None = None) -> Local | Expr:
    if declared := _declared(left):
        return tree.Signature(span, declared[0], _fixity_of(declared[1], written), type_)
    if written or type_ is None:
        raise Problem("bad-signature", left.span)
    return tree.Annotated(span, left, type_)


def equation(span: Span, left: Expr, right: Body, where: tuple[Local, ...] | None = None) -> Equation:
    return Equation(span, left, right, where or ())


def macro(span: Span, left: Expr, right: Body, where: tuple[Local, ...] | None) -> Equation:
    return Equation(span, left, right, where or (), is_macro=True)


def bare(span: Span, expr: Expr) -> Equation | Expr:
    """`name =: expr` has been read as a pattern, and is a definition."""
    first, *rest = expr.items if isinstance(expr, Chain) and not expr.enclosed else [expr]
    if isinstance(first, tree.Alias):
        return Equation(span, first.name, chain(first.pattern.span.to(expr.span), first.pattern, *rest))
    return expr


def with_where(span: Span, expr: Expr, where: tuple[Local, ...]) -> tree.Let:
    return tree.Let(span, where, expr)


def locals_of(_: Span, block: tuple[Local | Expr, ...]) -> tuple[Local, ...]:
    for item in block:
        if not isinstance(item, Local):
            raise Problem("not-a-definition", item.span)
    return tuple([item for item in block if isinstance(item, Local)])


def type_name(span: Span, *parts: str | Name) -> Name:
    assert isinstance(parts[-1], Name)
    if len(parts) > 1 and parts[0] != "*":
        raise Problem("unexpected", span, token=parts[0])
    return parts[-1]


def variant(span: Span, named: Name, types: tuple[TypeExpr, ...]) -> tree.Variant:
    return tree.Variant(span, named, None, types)


def infix_variant(span: Span, named: Name, written: Fixity | None, types: tuple[TypeExpr, ...]) -> tree.Variant:
    return tree.Variant(span, named, _fixity_of(True, written), types)


def class_name(_: Span, named: Name) -> tuple[Name, bool]:
    return named, False


def enclosed_class_name(_: Span, named: Name) -> tuple[Name, bool]:
    return named, True


def qualified_class_name(span: Span, *_: object) -> tuple[Name, bool]:
    return name(span), False


def _new_class(named: tuple[Name, bool]) -> Name:
    if named[0].is_qualified:
        raise Problem("unexpected", named[0].span, token=named[0].span)
    return named[0]


_Contexts = tuple[Context, ...] | None


def klass(
    span: Span, named: tuple[Name, bool], _: Fixity | None, over: tuple[Name, ...], supers: _Contexts,
    members: tuple[Local, ...] | None,
) -> tree.Class:  # fmt: skip
    return tree.Class(span, _new_class(named), over, supers or (), members or ())


def one_method_class(
    span: Span, named: tuple[Name, bool], written: Fixity | None, over: tuple[Name, ...], supers: _Contexts,
    type_: Annotation,
) -> tree.Class:  # fmt: skip
    method = tree.Signature(span, named[0], _fixity_of(named[1], written), type_)
    return tree.Class(span, _new_class(named), over, supers or (), (method,))


def instance_head(span: Span, named: tuple[Name, bool], *types: TypeExpr) -> Context:
    return Context(span, named[0], types)


def instance(span: Span, head: Context, given: _Contexts, members: tuple[Local, ...] | None) -> tree.Instance:
    return tree.Instance(span, head, given or (), members or ())


def imports(span: Span, first: tuple[Name | Literal, ...], *others: tuple[Name | Literal, ...]) -> tree.Import:
    is_qualified = first[0].span.text == "qualified" and len(first) % 2 == 0
    modules, aliases = [], list[Name | None]()
    for named, *rest in first[is_qualified:], *others:
        if isinstance(named, Literal) and (type(named.value) is not str or not named.value):
            raise Problem("unexpected", named.span, token=named.span)
        match rest:
            case [Name(text="as"), Name() as given] if given.text.isidentifier():
                aliases.append(given)
            case []:
                aliases.append(None)
            case _:
                raise Problem("bad-import", span, Note("import-example"))
        modules.append(named)
    return tree.Import(span, tuple(modules), tuple(aliases), is_qualified)


# Right-hand sides


class _Step(Struct):
    span: Span
    kind: str
    content: Expr | tuple[Equation, ...]

    @property
    def indentation(self) -> int | None:
        before = self.span.source.text[self.span.line_start : self.span.start]
        return None if before.strip() else len(before.expandtabs(TAB_WIDTH))


def before(span: Span, mark: str, block: tuple[Equation, ...]) -> _Step:
    return _Step(span, mark, block)


def guard(span: Span, test: Expr) -> _Step:
    return _Step(span, "|", test)


def result(span: Span, expr: Expr) -> _Step:
    return _Step(span, "=", expr)


def body(_: Span, *steps: _Step) -> Body:
    rest = deque(steps)
    nested = _nest(rest, None, steps[-1].span)
    if rest:
        raise Problem("after-default", rest[0].span)
    return nested


def _nest(steps: deque[_Step], outer: int | None, last: Span) -> Body:
    """Take one body off the steps. Inside a guard at column `outer`, it ends at a line no deeper than that."""
    if not steps:
        raise Problem("unfinished-guard", last)
    step = steps.popleft()
    if isinstance(step.content, tuple):
        return tree.Before(step.span, step.content, step.kind == "#!", _nest(steps, outer, last))
    if step.kind == "=":
        return step.content
    then = _nest(steps, step.indentation, last)
    column = steps[0].indentation if steps else None
    ends = not steps or (outer is not None and column is not None and column <= outer)
    return tree.Guarded(step.span, step.content, then, None if ends else _nest(steps, outer, last))


# Expressions


def chain(span: Span, *items: Expr) -> Expr:
    return items[0] if len(items) == 1 else Chain(span, items)


def unit(span: Span) -> Literal:
    return Literal(span, UNIT)


def parentheses(span: Span, *items: Expr) -> Expr:
    match items:
        case (Chain(items=inner, enclosed=False),):
            return Chain(span, inner, enclosed=True)
        case (Name() | tree.Select(record=None),):
            return Chain(span, items, enclosed=True)
        case (only,):
            return replace(only, span=span)
    return tree.Tuple(span, items)


def selector(span: Span, label: str) -> tree.Select:
    return tree.Select(span, None, (Name(span, label),))


def select(span: Span, subject: Expr, label: str) -> tree.Select:
    named = Name(Span(span.source, subject.span.end, span.end), label)
    if isinstance(subject, tree.Select):
        return tree.Select(span, subject.record, (*subject.path, named))
    return tree.Select(span, subject, (named,))


def index(span: Span, subject: Expr, *positions: Expr) -> Expr:
    """`m.[i, j]` is short for `m.[i].[j]`."""
    gives_array = span.source.text[subject.span.end] == "!"
    if gives_array and len(positions) > 1:
        raise Problem("unexpected", positions[1].span, token=positions[1].span)
    for position in positions:
        subject = tree.Index(span, subject, position, gives_array)
    return subject


def array(span: Span, items: tuple[Expr, ...] | None) -> tree.Array:
    return tree.Array(span, items or ())


def characters(span: Span, text: str) -> tuple[Literal, ...]:
    return tuple([Literal(span, Char(character)) for character in text])


def elements(_: Span, *items: Expr | tuple[Literal, ...]) -> tuple[Expr, ...]:
    return tuple([part for item in items for part in (item if isinstance(item, tuple) else (item,))])


def list_of(span: Span, *runs: tuple[Expr, ...]) -> tree.List:
    items = [item for run in runs for item in run]
    if len(runs) > 1 and len(runs[-1]) != 1:
        raise Problem("bad-list-tail", span)
    return tree.List(span, tuple(items[:-1]), items[-1]) if len(runs) > 1 else tree.List(span, tuple(items))


def range_of(span: Span, starts: tuple[Expr, ...], last: Expr | None) -> tree.Range:
    if len(starts) not in (1, 2):
        raise Problem("bad-range", span)
    return tree.Range(span, starts[0], starts[1] if len(starts) == 2 else None, last)


_Qualifiers = tuple[tree.Zipped | tree.Definitions | Expr, ...]


def comprehension(span: Span, items: tuple[Expr, ...], drawn: _Qualifiers) -> tree.Comprehension:
    if len(items) != 1:
        raise Problem("bad-comprehension", span)
    return tree.Comprehension(span, items[0], drawn)


def array_comprehension(span: Span, item: Expr, drawn: _Qualifiers) -> tree.Comprehension:
    return tree.Comprehension(span, item, drawn, makes_array=True)


def zipped(span: Span, *generators: tree.Generator) -> tree.Zipped:
    return tree.Zipped(span, generators)


def array_generator(span: Span, pattern: Expr, source: Expr) -> tree.Generator:
    return tree.Generator(span, pattern, source, over_array=True)


class _Field(Struct):
    """What stands between the commas in braces. A spread has no key."""

    span: Span
    key: Expr | None
    value: Expr | None

    @property
    def pun(self) -> Name | None:
        """`{size}` is short for `{size = size}`, and `{file.size}` for `{size = file.size}`."""
        if isinstance(self.key, tree.Select) and self.key.record is not None:
            return self.key.path[-1]
        return self.key if isinstance(self.key, Name) and not self.key.is_symbol else None

    def change(self) -> tuple[tuple[Name | tree.List, ...], Expr]:
        if self.value is not None:
            return () if self.key is None else _path(self.key), self.value
        if self.key is None or self.pun is None:
            raise Problem("bad-field", self.span)
        return (self.pun,), self.key


field = _Field


def _label(key: Expr | None, span: Span) -> Name:
    if isinstance(key, Literal) and type(key.value) is str:
        return Name(key.span, key.value)
    if isinstance(key, Name) and not key.is_symbol:
        return key
    raise Problem("bad-field", span)


def _path(key: Expr) -> tuple[Name | tree.List, ...]:
    match key:
        case tree.Select(_, inner, path) if inner is not None:
            return *_path(inner), *path
        case tree.Index(_, inner, position, False):
            return *_path(inner), tree.List(position.span, (position,))
        case tree.List(_, positions, None) if positions:
            return tuple([tree.List(each.span, (each,)) for each in positions])
    return (_label(key, key.span),)


def spread(span: Span, value: Expr) -> _Field:
    return _Field(span, None, value)


def record(span: Span, given: tuple[_Field, ...] = ()) -> tree.Record | tree.Array:
    """Braces hold an array if nothing in them has a name, and something cannot be short for a field."""
    items = tuple([each.key for each in given if each.key is not None and each.value is None])
    if len(items) == len(given) and not all(each.pun for each in given):
        return tree.Array(span, items)
    fields = _fields_only(given)
    if fields is None:
        raise Problem("bad-field", span)
    return tree.Record(span, None, fields)


def _fields_only(given: tuple[_Field, ...]) -> tuple[tuple[tuple[Name, ...], Expr], ...] | None:
    changes = tuple([each.change() for each in given])
    fields = tuple([(tuple([step for step in path if isinstance(step, Name)]), value) for path, value in changes])
    return fields if all(len(ours[0]) == len(whole[0]) for ours, whole in zip(fields, changes, strict=True)) else None


def named_record(span: Span, named: Expr, given: tuple[_Field, ...]) -> Expr:
    """Clean lets a record name its type, which structural records have no need of."""
    if not (isinstance(named, Name) and named.text[0].isupper()):
        raise Problem("bad-update", span)
    return record(span, given)


def update(span: Span, base: Expr, given: tuple[_Field, ...], drawn: _Qualifiers | None = None) -> Expr:
    if not drawn and (fields := _fields_only(given)) is not None:
        return tree.Record(span, base, fields)
    for each in given:
        if each.key is None:
            raise Problem("spread-in-update", each.span)
    return tree.Update(span, base, tuple([each.change() for each in given]), drawn or ())


def named_update(span: Span, _: Expr, base: Expr, given: tuple[_Field, ...]) -> Expr:
    return update(span, base, given)


def updating(span: Span, base: Expr, given: tuple[_Field, ...]) -> Equation:
    """`# r & a = 1` is short for `# r = {r & a = 1}`."""
    return Equation(span, base, update(span, base, given))


def step_definition(span: Span, left: Expr, right: Expr) -> Equation:
    """`# a.[i] = 1` is short for `# a = {a & [i] = 1}`."""
    if not isinstance(left, tree.Index):
        return Equation(span, left, right)
    base, *path = _path(left)
    return Equation(span, base, tree.Update(span, base, ((tuple(path), right),)))


# Types


def annotation(span: Span, bound: tuple[Name, ...] | None, type_: TypeExpr, given: _Contexts = None) -> Annotation:
    return Annotation(span, bound or (), type_, given or ())


def constraints(span: Span, named: tuple[tuple[Name, bool], ...], *types: TypeExpr) -> tuple[Context, ...]:
    return tuple([Context(span, each, types) for each, _ in named])


def context(_: Span, *groups: tuple[Context, ...]) -> tuple[Context, ...]:
    return tuple([constraint for group in groups for constraint in group])


def type_chain(span: Span, *parts: TypeExpr | None) -> TypeExpr:
    items = tuple([part for part in parts[:-1] if part is not None])
    return items[0] if len(items) == 1 and parts[-1] is None else tree.TypeChain(span, items, parts[-1])


def qualified_word(span: Span, *_: str) -> tree.TypeWord:
    return tree.TypeWord(span, span.text)


def pinned_word(span: Span, text: str) -> tree.TypeWord:
    return tree.TypeWord(span, text, pinned=True)


def marked_type(span: Span, *parts: str | TypeExpr) -> TypeExpr:
    """Of Clean's marks only `!` means anything here. `*` and `.` are about uniqueness."""
    marks, marked = parts[0] if len(parts) > 1 else ".", parts[-1]
    assert isinstance(marks, str) and not isinstance(marked, str)
    if marks.strip("!*."):
        raise Problem("unexpected", Span(span.source, span.start, span.start + len(marks)), token=marks)
    return tree.TypeStrict(span, marked) if "!" in marks else marked


def unit_type(span: Span, value: object = UNIT) -> tree.TypeWord:
    """A string is the name of a field, which only `Lacks` takes."""
    if type(value) is str:
        return tree.TypeWord(span, quote(value))
    if value is not UNIT:
        raise Problem("not-a-type", span, text=span)
    return tree.TypeWord(span, "UNIT")


def type_parentheses(span: Span, *items: TypeExpr) -> TypeExpr:
    if len(items) > 1:
        return tree.TypeBrackets(span, items)
    return tree.TypeChain(span, items) if isinstance(items[0], tree.TypeWord) else items[0]


def bare_constructor(span: Span) -> tree.TypeWord:
    return tree.TypeWord(span, "".join(span.text.split()))


def list_type(span: Span, item: TypeExpr) -> tree.TypeBrackets:
    return tree.TypeBrackets(span, (item,))


def array_type(span: Span, item: TypeExpr) -> tree.TypeChain:
    return tree.TypeChain(span, (tree.TypeWord(span, ARRAY_NAME), item))


def field_type(_: Span, key: Expr, type_: TypeExpr) -> tuple[Name, TypeExpr]:
    return _label(key, key.span), type_


def record_type(span: Span, given: tuple[tuple[Name, TypeExpr], ...], rest: Name | None) -> tree.TypeRecord:
    return tree.TypeRecord(span, given, None if rest is None else tree.TypeWord(rest.span, rest.text))
