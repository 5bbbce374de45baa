"""Resolves names in expressions and local definitions, and desugars them."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Sequence
from functools import partial

from esther.compiler.diagnostics.problems import Note, Problem
from esther.compiler.diagnostics.source import Span
from esther.compiler.graph import components
from esther.compiler.resolve import terms
from esther.compiler.resolve.data_files import READERS, with_file_type, with_input_type
from esther.compiler.resolve.definitions import Block, Definition, group_definitions
from esther.compiler.resolve.operators import Call, Grouped, Negation, RightSection, group
from esther.compiler.resolve.patterns import PatternReader, distinct
from esther.compiler.resolve.scope import Scope, qualified_selection, with_qualified_names
from esther.compiler.resolve.terms import Binding, Bindings, Clause, Term, Variable
from esther.compiler.syntax import tree
from esther.compiler.syntax.tree import Equation, Name

_RANGES = {(False, False): "", (False, True): "To", (True, False): "Then", (True, True): "ThenTo"}


def resolve(expr: Grouped, scope: Scope) -> Term:
    match expr:
        case Name():
            used = scope.use(expr)
            return with_input_type(used, scope.environment) if isinstance(used, terms.Stored) else used
        case tree.Literal():
            return expr
        case tree.Chain():
            try:
                return resolve(group(with_qualified_names(expr, scope), scope.fixity), scope)
            except Problem as problem:
                return scope.skipped(expr.span, problem)
        case Call():
            return _call(expr, scope)
        case Negation(span, operand):
            return terms.Apply(span, scope.standard(span, "~"), (resolve(operand, scope),))
        case RightSection(span, operator, operand):
            return terms.Section(span, scope.use(operator), resolve(operand, scope))
        case tree.Lambda():
            return _lambda(expr, scope)
        case tree.Let(span, declarations, body):
            bindings, inner = resolve_block(group_definitions(declarations, scope), scope)
            return terms.Let(span, bindings, resolve(body, inner))
        case tree.Case(span, subject, alternatives):
            resolved = resolve(subject, scope)
            return terms.Case(span, resolved, tuple([_clause((each.left,), each, scope) for each in alternatives]))
        case tree.Do(_, statements):
            return _statements(statements, 0, scope)
        case tree.Pipe(span, left, right):
            return terms.Pipe(span, resolve(left, scope), resolve(right, scope))
        case tree.Tuple(span, items):
            return terms.Tuple(span, _each(items, scope))
        case tree.List(span, items, tail):
            return terms.List(span, _each(items, scope), None if tail is None else resolve(tail, scope))
        case tree.Range(span, first, second, last):
            function = scope.standard(span, "enumFrom" + _RANGES[second is not None, last is not None])
            return terms.Apply(span, function, _each(filter(None, (first, second, last)), scope))
        case tree.Comprehension(span, item, qualifiers, makes_array):
            drawn = _comprehension(span, partial(resolve, item), qualifiers, scope)
            return terms.Apply(span, scope.standard(span, "toArray"), (drawn,)) if makes_array else drawn
        case tree.Record():
            return _record(expr, scope)
        case tree.Select():
            qualified = qualified_selection(expr, scope)
            return _selection(expr, scope) if qualified is None else resolve(qualified, scope)
        case tree.Array(span, items):
            return terms.Apply(span, scope.standard(span, "toArray"), (terms.List(span, _each(items, scope)),))
        case tree.Update():
            return _update(expr, scope)
        case tree.Index(span, array, position, gives_array):
            function = scope.standard(span, "uselect" if gives_array else "select")
            return terms.Apply(span, function, _each((array, position), scope))
        case tree.Annotated(span, inner_expr, annotation):
            return terms.Annotated(span, resolve(inner_expr, scope), annotation)
        case tree.Pack(span, inner_expr, written):
            return terms.Pack(span, resolve(inner_expr, scope), written)
        case tree.Command(span, text, splices, is_bare):
            spliced = tuple([(_spliced(each, first, scope), first) for each, first in splices])
            return terms.Command(span, text, spliced, is_bare)
        case tree.Interpolation(span, parts):
            texts = [terms.Literal(span, p) if isinstance(p, str) else _converted("toString", p, scope) for p in parts]
            arguments = terms.Literal(span, ""), terms.List(span, tuple(texts))
            return terms.Apply(span, scope.standard(span, "join"), arguments)
    raise Problem("pattern-in-expression", expr.span, text=expr.span)


def _each(exprs: Iterable[Grouped], scope: Scope) -> tuple[Term, ...]:
    return tuple([resolve(expr, scope) for expr in exprs])


def _spliced(expr: tree.Expr, is_first: bool, scope: Scope) -> Term:
    """`%{http_code}`, `HEAD^{tree}` and `{print}` are for curl, git and awk, unless there is such a name."""
    source, words = expr.span.source.text, re.fullmatch(r"(\w+)[\w ,.:-]*", expr.span.text)
    brace = source.rfind("{", 0, expr.span.start)
    is_for_program = words and (source.endswith(("%", "^", "\\p"), 0, brace) or words[1] in ("print", "printf"))
    if words and is_for_program and not (scope.binds(words[1]) or scope.environment.entry(words[1])):
        expr = tree.Literal(expr.span, source[brace : source.index("}", expr.span.end) + 1])
    return _converted("toCommand" if is_first else "toArguments", expr, scope)


def _converted(function: str, expr: tree.Expr, scope: Scope) -> Term:
    return terms.Apply(expr.span, scope.standard(expr.span, function), (resolve(expr, scope),))


def _call(call: Call, scope: Scope) -> Term:
    match call:
        case Call(span, Name(text="if"), arguments):
            if len(arguments) < 3:
                raise Problem("if-needs-three", span, Note("if-example"))
            test, then, otherwise, *rest = _each(arguments, scope)
            choice = terms.If(call.function.span.to(otherwise.span), test, then, otherwise)
            return terms.Apply(span, choice, tuple(rest)) if rest else choice
        case Call(span, Name(text="code"), (tree.Literal(value=str(name)),)) if scope.environment.is_library:
            return terms.Primitive(span, name)
    applied = terms.Apply(call.span, function := resolve(call.function, scope), _each(call.arguments, scope))
    if any(isinstance(each, terms.Skipped) for each in applied.arguments):  # As in `7 modd 2` or `ls -l`.
        return terms.Apply(call.span, terms.Skipped(call.span), (function, *applied.arguments))
    if isinstance(function, terms.Stored) and function.text in READERS:
        return with_file_type(applied, function, scope)
    return applied


def _lambda(function: tree.Lambda, scope: Scope) -> Term:
    """`\\x y -> e` is short for `\\x -> \\y -> e`, so a later pattern may hide an earlier one."""
    readers, patterns = [], []
    for expr in function.patterns:
        readers.append(PatternReader(scope))
        patterns.append(readers[-1].read(expr))
        scope = readers[-1].inner_scope()
    body = resolve(function.body, scope)
    for reader in readers:
        reader.finish()
    return terms.Function(function.span, (Clause(function.span, tuple(patterns), body),))


def _clause(patterns: Sequence[tree.Expr], equation: Equation, scope: Scope) -> Clause:
    reader = PatternReader(scope)
    read = reader.each(patterns)
    body = _right_side(equation, reader.inner_scope())
    reader.finish()
    return Clause(equation.span, read, body)


def _right_side(equation: Equation, scope: Scope) -> Term:
    if not equation.where:
        return _body(equation.body, scope)
    bindings, inner = resolve_block(group_definitions(equation.where, scope), scope)
    body = _body(equation.body, inner)
    return terms.Let(body.span, bindings, body)


def _body(body: tree.Body, scope: Scope) -> Term:
    if isinstance(body, tree.Guarded):
        test, then = resolve(body.test, scope), _body(body.then, scope)
        return terms.Guard(then.span, test, then, None if body.otherwise is None else _body(body.otherwise, scope))
    if not isinstance(body, tree.Before):
        return resolve(body, scope)
    steps = []
    for equation in body.definitions:
        bindings, scope = resolve_block(group_definitions([equation], scope), scope, is_recursive=False)
        steps.append(bindings)
    term = _body(body.body, scope)
    for bindings in reversed(steps):
        term = terms.Let(term.span, bindings, term, bindings.groups[0][0].variable if body.strict else None)
    return term


def _statements(statements: Sequence[tree.Statement], index: int, scope: Scope) -> Term:
    if index == len(statements):
        return scope.skipped(statements[-1].span, Problem("do-ends-in-binding", statements[-1].span))
    statement = statements[index]
    span = statement.span.to(statements[-1].span)
    if index == len(statements) - 1 and not isinstance(statement, tree.Bind | tree.Definitions):
        return resolve(statement, scope)
    if isinstance(statement, tree.Definitions):
        bindings, inner = resolve_block(group_definitions(statement.declarations, scope), scope)
        return terms.Let(span, bindings, _statements(statements, index + 1, inner))
    reader = PatternReader(scope)
    if isinstance(statement, tree.Bind):
        action, pattern = resolve(statement.action, scope), reader.read(statement.pattern)
    else:
        action, pattern = resolve(statement, scope), terms.Wildcard(statement.span)
    rest = _statements(statements, index + 1, reader.inner_scope())
    reader.finish()
    return terms.Sequence(span, action, Clause(span, (pattern,), rest), isinstance(statement, tree.Bind))


def _comprehension(
    span: Span,
    item: Callable[[Scope], Term],
    written: Sequence[tree.Zipped | tree.Definitions | tree.Expr],
    scope: Scope,
) -> Term:
    qualifiers: list[terms.Generators | Bindings | Term] = []
    readers = []
    for qualifier in written:
        if isinstance(qualifier, tree.Zipped):
            readers.append(PatternReader(scope))
            sources = tuple([_source(generator, scope) for generator in qualifier.generators])
            patterns = readers[-1].each([generator.pattern for generator in qualifier.generators])
            qualifiers.append(terms.Generators(qualifier.span, patterns, sources))
            scope = readers[-1].inner_scope()
        elif isinstance(qualifier, tree.Definitions):
            bindings, scope = resolve_block(group_definitions(qualifier.declarations, scope), scope)
            qualifiers.append(bindings)
        else:
            qualifiers.append(resolve(qualifier, scope))
    term = terms.Comprehension(span, item(scope), tuple(qualifiers))
    for reader in readers:
        reader.finish()
    return term


def _update(update: tree.Update, scope: Scope) -> Term:
    from esther.compiler.resolve import updates

    def changes(inner: Scope) -> list[updates.Change]:
        return [
            ([step if isinstance(step, Name) else resolve(step.items[0], inner) for step in path], resolve(new, inner))
            for path, new in update.changes
        ]

    span, base = update.span, resolve(update.base, scope)
    if not update.qualifiers:
        return updates.updated(span, base, changes(scope), scope)
    each = _comprehension(span, lambda inner: updates.updater(span, changes(inner), inner), update.qualifiers, scope)
    return updates.updated_by_all(span, base, each, scope)


def _source(generator: tree.Generator, scope: Scope) -> Term:
    source = generator.source
    return _converted("fromArray", source, scope) if generator.over_array else resolve(source, scope)


def _record(record: tree.Record, scope: Scope) -> Term:
    constants = [expr for path, expr in record.fields if path and path[0] is expr and scope.constructor(path[0])]
    if record.base is None and constants and len(constants) == len(record.fields):  # As in `{Red, Green}`.
        return resolve(tree.Array(record.span, tuple(constants)), scope)
    labels = [Name(path[0].span, ".".join([name.text for name in path])) for path, _ in record.fields if path]
    distinct(labels, "duplicate-field")
    spreads = [expr for path, expr in record.fields if not path]
    if record.base is not None and spreads:
        raise Problem("spread-in-update", spreads[0].span)
    if record.base is not None:
        base = resolve(record.base, scope)
        return terms.Update(record.span, base, tuple([(path, resolve(expr, scope)) for path, expr in record.fields]))
    for path, _ in record.fields:
        if len(path) > 1:
            raise Problem("bad-field", path[0].span.to(path[-1].span))
    if not spreads:
        return terms.Record(record.span, tuple([(path[0].text, resolve(expr, scope)) for path, expr in record.fields]))
    parts = tuple([(path[0] if path else None, resolve(expr, scope)) for path, expr in record.fields])
    sources = [source for name, term in parts if name is None and (source := _access_path(term))]
    replaced = [name.text for name, term in parts if name and _reads_field(term, name.text, sources)]
    return terms.Extension(record.span, parts, frozenset(replaced))


def _access_path(term: Term) -> list[object] | None:
    """If the term is a name, or a chain of fields of one, return what identifies it."""
    if isinstance(term, terms.Select):
        return (path := _access_path(term.record)) and [*path, term.field.text]
    if isinstance(term, terms.Local):
        return [term.variable]
    return [term.meaning.ref] if isinstance(term, terms.Stored) else None


def _reads_field(term: Term, field: str, records: Sequence[list[object]]) -> bool:
    from esther.compiler.syntax.walk import walk

    selections = [each for each in walk(term) if isinstance(each, terms.Select) and each.field.text == field]
    return any(_access_path(each.record) in records for each in selections)


def _selection(select: tree.Select, scope: Scope) -> Term:
    span, variable = select.span, Variable("record", select.span)
    term = terms.Local(span, variable) if select.record is None else resolve(select.record, scope)
    for field in select.path:
        if (cursor := scope.environment.cursor) and (cursor.source, cursor.end) == (span.source, field.span.end):
            term = terms.Apply(term.span.to(field.span), scope.hole(field.span), (term,))
        else:
            term = terms.Select(term.span.to(field.span), term, field)
    if select.record is not None:
        return term
    return terms.Function(span, (Clause(span, (terms.AsPattern(span, variable, terms.Wildcard(span)),), term),))


def resolve_function(definition: Definition, scope: Scope) -> Term:
    clauses, whole = list[Clause](), None
    for patterns, equation in definition.clauses:
        try:
            clauses.append(_clause(patterns, equation, scope))
        except Problem as problem:
            whole = scope.skipped(definition.span, problem)
    return whole or terms.Function(definition.span, tuple(clauses), definition.name)


def resolve_block(block: Block, scope: Scope, *, is_recursive: bool = True) -> tuple[Bindings, Scope]:
    """Return a block's bindings, and the scope that they make."""
    variables = [Variable(name, each.name.span, block.fixity(each, scope)) for name, each in block.functions.items()]
    wholes = [Variable("", equation.left.span) for equation in block.patterns]
    parts = [_projections(equation, whole, scope) for equation, whole in zip(block.patterns, wholes, strict=True)]
    named = [*variables, *[variable for projections in parts for variable, _ in projections]]
    distinct([Name(variable.span, variable.text) for variable in named if variable.text], "defined-twice")
    inner = scope.child(named)
    for name, signature in block.signatures.items():
        if name not in inner.variables:
            raise Problem("signature-alone", signature.name.span, name=name)
    for each in block.names:
        inner.note(each.span, each.text)

    bindings: dict[Variable, Binding] = {}
    uses: dict[Variable, list[Variable]] = {}

    def add(variable: Variable, term: Term, *, is_shared: bool = False) -> None:
        signature = block.signatures.get(variable.text)
        span = signature.span.to(term.span) if signature else term.span
        bindings[variable] = Binding(span, variable, term, signature.annotation if signature else None, is_shared)
        uses[variable], inner.mentioned = inner.mentioned, []

    seen = inner if is_recursive else scope
    for variable in variables:
        add(variable, resolve_function(block.functions[variable.text], seen))
    for equation, whole, projections in zip(block.patterns, wholes, parts, strict=True):
        add(whole, terms.Function(equation.span, (_clause((), equation, seen),)), is_shared=True)
        for variable, term in projections:
            inner.mentioned = [whole]
            add(variable, term)

    # A signature gives a name its type beforehand, so using such a name is no reason to be checked with it.
    groups = components(bindings, lambda user: [used for used in uses[user] if not bindings[used].annotation])
    return Bindings(tuple([tuple([bindings[member] for member in members]) for members in groups])), inner


def _projections(equation: Equation, whole: Variable, scope: Scope) -> list[tuple[Variable, Term]]:
    """`(a, b) = e` defines `a = case e of (a, _) -> a`, and so on. Nothing is matched until a part is needed."""
    span, reader = equation.span, PatternReader(scope)
    reader.read(equation.left)
    projections: list[tuple[Variable, Term]] = []
    for text, variable in (reader.variables or {"": Variable("", span)}).items():
        own = PatternReader(scope)
        pattern = own.read(equation.left)
        part = terms.Local(variable.span, own.variables.get(text, whole))
        projections.append((variable, terms.Case(span, terms.Local(span, whole), (Clause(span, (pattern,), part),))))
    return projections
