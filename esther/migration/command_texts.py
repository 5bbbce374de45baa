"""The fixed text of a command in stored code, whether of format 1 or of today.

Some source, such as `"a\\{2\\}"`, gave other arguments then than it does now. A definition with it must not be checked
again unasked, so its trace has this text.
"""

from __future__ import annotations

from msgspec import Struct, structs

from esther.compiler.core import tree as core
from esther.posix.syntax import braces, parser, tree
from esther.runtime.command_values import LINE, is_command


def fixed_text(node: core.Expr) -> str:
    """Return what this node itself adds to a command's words, without quotes and with braces expanded."""
    match node:
        case core.Construct(made_by, (core.Lit(str(text)), _)) if made_by == LINE:
            return _text(parser.parse(text, dialect=tree.ESTHER, splices=[tree.Values(("",))] * len(text)))
        case core.Construct(made_by, (core.Lit(str(text)), _)) if is_command(made_by) and made_by.name == "_Text":
            return text
    return ""


def _text(node: object) -> str:
    match node:
        case tree.Literal(text) | tree.Quoted(text):
            return text
        case tree.Simple(words=((tree.Literal("exit"),),)):  # Its status was 0.
            return "exit $?"
        case tree.HereDocument(body=body, is_string=True):
            return _text(body[:-1])
        case Struct():
            return _text(structs.astuple(node))
        case tuple() if any(isinstance(part, tree.Alternatives | tree.Range) for part in node):
            return "".join(map(_text, braces.expand(node)))
        case tuple():
            return "".join(map(_text, node))
    return ""
