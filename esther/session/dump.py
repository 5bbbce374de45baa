"""`--dump`: an expression as each stage of the compiler leaves it."""

from __future__ import annotations

import ast
from collections.abc import Callable
from contextlib import suppress

from esther.compiler.codegen.counters import counted
from esther.compiler.codegen.linker import Linker
from esther.compiler.core import tree as core
from esther.compiler.core.printer import show_core
from esther.compiler.diagnostics.source import Source
from esther.compiler.graph import reached
from esther.compiler.native.builder import NotNative
from esther.compiler.native.tier import translated
from esther.compiler.syntax.parser import tokens_of
from esther.compiler.syntax.printer import show_item
from esther.session.check import check_expression, only_expression
from esther.session.session import Session
from store.encoding.objects import Ref


def dump_stage(session: Session, stage: str, text: str) -> str:
    workspace, linker = session.workspace, session.linker
    if stage == "tokens":
        return "\n".join(
            [
                f"{token.kind.strip('_$')} {text[token.start : token.end]}".strip()
                for token in tokens_of(Source(text), workspace.libraries.tables)
            ]
        )
    if stage == "syntax":
        return "\n".join([show_item(item) for item in session.parse_line(text)])
    ref = check_expression(only_expression(workspace, text), session.scope().settling(False)).code.ref
    code = linker.definition(ref)
    assert code is not None

    def name_of(other: Ref) -> str:
        return workspace.known_name(other) if other.digest else f"code_{other.member}"

    if stage == "python":
        return ast.unparse(linker.python(ref.digest)[1])
    if stage == "llvm":
        return _llvm(linker, ref, workspace.known_name)
    if stage == "core":
        return show_core(code, name_of)
    program = linker.python(ref.digest)[0].program if stage == "lifted" else linker.optimised(ref.digest)
    return "\n".join([f"code_{number} = {show_core(each, name_of)}" for number, each in sorted(program.codes.items())])


def _llvm(linker: Linker, line: Ref, name_of: Callable[[Ref], str]) -> str:
    """Show a module for each function that would get one if it were hot, in the line and in all that it calls."""

    def callees(digest: bytes) -> list[bytes]:
        nodes = core.walk(*[code.body for code in linker.optimised(digest).codes.values()])
        return [node.digest for node in nodes if isinstance(node, Ref) and node.digest and linker.definition(node)]

    modules = []
    for digest in reached([line.digest], callees):
        program = linker.python(digest)[0].program
        for number in counted(program):
            owner = "" if digest == line.digest else f" of {name_of(Ref(digest, number * (number < program.members)))}"
            with suppress(NotNative):
                modules.append(f"; worker_{number}{owner}\n{translated(linker, program, number).ir}")
    return "\n\n".join(modules) or "; No recursive function here keeps to Int, Real, Bool and Char."
