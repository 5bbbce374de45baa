"""Checks a statement or a script, and returns its plan. Nothing here runs or saves anything."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from msgspec import Struct
from msgspec.structs import replace

from esther.compiler.annotator.sealing import seal
from esther.compiler.diagnostics.problems import Note, Problem
from esther.compiler.diagnostics.source import Source, Span
from esther.compiler.resolve.environment import Layer
from esther.compiler.syntax import tree
from esther.compiler.typecheck import units
from esther.session import actions
from esther.session.plan import Background, Bind, Declare, Evaluate, Plan, Save, ShowPage, result_of
from esther.session.vocabulary import Vocabulary
from esther.session.workspace import START, Workspace
from store.encoding.entries import Entry, ValueName
from store.model.types import Type

Statement = list[tree.Declaration] | tree.Statement | tree.Save | tree.Background

RESULT = "<-"
"""The name of an action's result while a pattern takes it apart. No user can write it."""


class Scope(Struct, frozen=True):
    """What a statement is checked against."""

    workspace: Workspace
    layers: Sequence[Layer]
    signatures: Sequence[tree.Signature] = ()
    """Those that were typed alone, and wait for their definitions."""
    needs_instances: Callable[[Type], bool] = actions.is_evaluated
    """Whether an expression of a type must have its overloading settled, as its value will be used."""
    will_run: bool = True
    """If so, all that a plan needs is read into memory, and so running it reads nothing more from the store."""

    def under(self, *layers: Layer) -> Scope:
        return replace(self, layers=[*layers, *self.layers])

    def settling(self, always: bool) -> Scope:
        return replace(self, needs_instances=lambda _: always)


def check(statement: Statement, scope: Scope) -> Plan:
    match statement:
        case list():
            return _declarations(statement, scope, is_saved=True)
        case tree.Definitions(_, declarations):
            return _declarations(declarations, scope, is_saved=False)
        case tree.Bind():
            return _bind(statement, scope)
        case tree.Save():
            return _save(statement, scope)
        case tree.Background():
            return _background(statement, scope.settling(True))
    if page := Vocabulary(scope.workspace, scope.layers).page_requested(statement):
        return ShowPage(check_expression(page, scope).code)
    return check_expression(statement, scope)


def check_expression(expr: tree.Expr, scope: Scope, saving: Sequence[str] = ()) -> Evaluate:
    workspace = scope.workspace
    if has_invocation(expr):
        from esther.session.invocations import Elaborator

        with workspace.reading(scope.layers) as environment:
            expr = (elaborator := Elaborator(workspace, environment)).stages(expr)
        scope = scope.under(elaborator.hidden)
    with workspace.reading(scope.layers) as environment:
        checked = units.check_expression(expr, environment, scope.needs_instances)
        code = ValueName(checked.scheme, seal([checked.code], [checked.scheme], environment.verifier)[0])
        if scope.will_run:
            workspace.fetch(environment, Entry(code))
            workspace.note_line(code.ref, checked.locate)
            workspace.warn_of_behind(environment, is_deep=True, saving=saving)
    return Evaluate(expr, code, warnings=environment.warnings)


def has_invocation(expr: tree.Expr) -> bool:
    while isinstance(expr, tree.Pipe) and not isinstance(expr.right, tree.Invocation):
        expr = expr.left
    return isinstance(expr, tree.Pipe | tree.Invocation)


def check_command(name: str, words: Sequence[str], scope: Scope) -> Evaluate:
    """Check a name with the arguments of `esther run`."""
    from esther.session.invocations import Elaborator

    with scope.workspace.reading(scope.layers) as environment:
        elaborator = Elaborator(scope.workspace, environment)
    expr = elaborator.whole_command(name, words)  # It may wait for input, and so must not hold the store's lock.
    return replace(check_expression(expr, scope.under(elaborator.hidden)), is_kept=False, is_start=True)


def check_module(source: Source, workspace: Workspace) -> Declare:
    from esther.session.modules import Modules

    modules = Modules(workspace)
    return Declare(*modules.check_script(source), warnings=modules.warnings)


def check_script(source: Source, workspace: Workspace) -> Evaluate | Declare:
    """Return the plan of `Start`, or the declarations of a script that has none."""
    module = check_module(source, workspace)
    if START not in module.names:
        return module
    start = max(0, ("\n" + source.text).find("\n" + START))
    name = tree.Name(Span(source, start, start + len(START)), START)
    scope = Scope(workspace, [module.names, *module.imported, *workspace.search_path(for_script=True)])
    plan = check_expression(tree.Chain(name.span, (name,)), scope)
    return replace(plan, is_kept=False, is_start=True, warnings=[*module.warnings, *plan.warnings])


def check_parts(statement: tree.Bind, result: Entry, scope: Scope) -> Declare:
    """Define the variables of the pattern of `<-` as parts of the action's result."""
    parts = tree.Equation(statement.span, statement.pattern, tree.Name(statement.action.span, RESULT))
    return _declarations([parts], scope.under({RESULT: result}), is_saved=False)


def _declarations(declarations: Sequence[tree.Declaration], scope: Scope, *, is_saved: bool) -> Declare:
    signatures = [each for each in declarations if isinstance(each, tree.Signature)]
    if len(signatures) == len(declarations):
        with scope.workspace.reading(scope.layers) as environment:
            units.check_signatures(signatures, environment)
        return Declare({}, signatures=[*scope.signatures, *signatures])
    from esther.session.modules import Modules

    modules = Modules(scope.workspace, keeps_source=scope.will_run)
    names, imported = modules.check(declarations, scope.layers, scope.signatures, to_save=is_saved and scope.will_run)
    waiting = [each for each in scope.signatures if each.name.text not in names]
    return Declare(names, imported, waiting, is_saved, warnings=modules.warnings)


def _background(statement: tree.Background, scope: Scope) -> Background:
    """What a job binds need not be an action."""
    work, name = statement.work, None
    if isinstance(work, tree.Bind):
        if not isinstance(work.pattern, tree.Name):
            raise Problem("job-needs-name", work.pattern.span, Note("match-awaited"))
        name, work = work.pattern.text, work.action
    plan = _save(work, scope) if isinstance(work, tree.Save) else check_expression(work, scope)
    return Background(replace(plan, warnings=()), statement.work.span.text, name, warnings=plan.warnings)


def _bind(statement: tree.Bind, scope: Scope) -> Bind:
    action, span = check_expression(statement.action, scope.settling(True)), statement.action.span
    if actions.result_scheme(action.code.scheme) is None:
        raise Problem("bind-needs-action", span, Note("use-let"), text=span, type=action.code.scheme)
    result, pattern = result_of(action.code), statement.pattern
    names = {pattern.text: result} if isinstance(pattern, tree.Name) else check_parts(statement, result, scope).names
    return Bind(statement, action.code, names, warnings=action.warnings)


def _save(statement: tree.Save, scope: Scope) -> Save:
    target, span = statement.target, statement.expr.span
    if isinstance(target, tree.Literal) and not target.value.endswith(".dyn"):
        raise Problem("not-a-dyn-file", target.span, Note("use-write-file"))
    saving = [] if isinstance(target, tree.Literal) else [target.text]
    saved = check_expression(statement.expr, replace(scope, needs_instances=actions.is_evaluated), saving)
    if isinstance(target, tree.Literal) and saved.code.scheme.context:
        raise Problem("overloaded-dynamic", span, Note("annotate"), text=span, type=saved.code.scheme)
    return Save(statement, saved.code, warnings=saved.warnings)


def statements(items: Sequence[tree.Item]) -> list[Statement]:
    """Gather neighbouring declarations, which are checked together. Anything else has a line to itself."""
    found: list[Statement] = []
    for previous, item in zip([None, *items], items, strict=False):
        if isinstance(item, tree.Declaration) and found and isinstance(found[-1], list):
            found[-1].append(item)
        elif previous is not None and "\n" not in item.span.source.text[previous.span.end : item.span.start]:
            raise Problem("several-statements", item.span, Note("use-do"))
        else:
            found.append([item] if isinstance(item, tree.Declaration) else item)
    return found


def only_expression(workspace: Workspace, text: str) -> tree.Expr:
    source = Source(text)
    match as_annotated(workspace.parse(source)):
        case (item,) if isinstance(item, tree.Expr):
            return item
    raise Problem("not-an-expression", Span(source, 0, len(text)))


def as_annotated(items: Sequence[tree.Item]) -> Sequence[tree.Item]:
    """Read a lone signature as a name with a type."""
    match items:
        case (tree.Signature(span, name, None, tree.Annotation() as annotation),):
            return (tree.Annotated(span, name, annotation),)
    return items
