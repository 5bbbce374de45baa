"""How a line falls into steps, and the checks of each that running it and the editor's hint have in common.

Nothing here runs or saves anything.
"""

from __future__ import annotations

from collections.abc import Sequence

from esther.compiler.diagnostics.problems import Note, Problem
from esther.compiler.diagnostics.source import Source, Span
from esther.compiler.resolve.environment import Layer
from esther.compiler.syntax import tree
from esther.compiler.typecheck.units import check_signatures
from esther.session import actions
from esther.session.workspace import Workspace
from store.model.types import Scheme

Step = list[tree.Declaration] | tree.Statement | tree.Save | tree.Background

HIDDEN = "<-"
"""The name of an action's result while a pattern takes it apart. No user can write it."""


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


def steps(items: Sequence[tree.Item]) -> list[Step]:
    """Gather neighbouring declarations, which are checked together. Anything else has a line to itself."""
    found: list[Step] = []
    for previous, item in zip([None, *items], items, strict=False):
        if isinstance(item, tree.Declaration) and found and isinstance(found[-1], list):
            found[-1].append(item)
        elif previous is not None and "\n" not in item.span.source.text[previous.span.end : item.span.start]:
            raise Problem("several-statements", item.span, Note("use-do"))
        else:
            found.append([item] if isinstance(item, tree.Declaration) else item)
    return found


def bound_scheme(statement: tree.Bind, action: Scheme) -> Scheme:
    """Return the type of what `<-` binds."""
    if (result := actions.result_scheme(action)) is None:
        span = statement.action.span
        raise Problem("bind-needs-action", span, Note("use-let"), text=span, type=action)
    return result


def bound_parts(statement: tree.Bind) -> list[tree.Equation]:
    """Return what defines the pattern's variables as parts of `HIDDEN`."""
    return [tree.Equation(statement.span, statement.pattern, tree.Name(statement.action.span, HIDDEN))]


def lone_signatures(
    workspace: Workspace, declarations: Sequence[tree.Declaration], layers: Sequence[Layer]
) -> list[tree.Signature] | None:
    """If the declarations are all signatures, check and return them."""
    signatures = [each for each in declarations if isinstance(each, tree.Signature)]
    if len(signatures) < len(declarations):
        return None
    with workspace.reading(layers) as environment:
        check_signatures(signatures, environment)
    return signatures
