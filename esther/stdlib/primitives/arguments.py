"""Arguments as values: a script's as a record, and a saved function's as its parameters."""

from __future__ import annotations

import json
import os
import re
from collections.abc import Sequence
from itertools import takewhile
from typing import NoReturn

from msgspec import ValidationError
from msgspec import convert as to_struct

from esther.compiler.diagnostics.render import headline
from esther.effects.context import Context
from esther.formats import standard_input, text_values
from esther.formats.command_line import HELP, CommandLine, Field, HelpWanted, Misuse, dashed
from esther.formats.function_arguments import Description, FunctionLine, packed_type
from esther.formats.text_io import excerpt
from esther.runtime.failures import Exit
from esther.system import files
from esther.system.interface import STDERR, STDOUT
from store.encoding.objects import Pool
from store.model import types, values
from store.model.notation import show_type
from store.model.types import Row, Type
from store.model.values import Constructor, Value, failure

_USAGE_ERROR = 2


def convert(context: Context, code: Type, description: str, command: Value) -> Value:
    """Expand the command's words, and return a function's arguments as `packed_type` has them."""
    from esther.commands import modes
    from esther.commands.decoding import decoded
    from esther.posix.syntax.tree import Simple

    parameters = types.spine(code)[1][:-2]
    if types.canonical(code) != types.canonical(packed_type(parameters)):
        raise failure("type", f"Arguments cannot be read as {show_type(code)}")
    try:
        described = to_struct(json.loads(description), Description)
    except (ValueError, ValidationError):
        raise failure("argument", "The description of a function's parameters is not well formed") from None
    if not isinstance(simple := decoded(command), Simple):
        raise failure("argument", "A function's arguments must be plain words")
    line = FunctionLine(context.linker.pool, described, parameters)
    try:
        given = line.split(modes.words(context, simple))
        found = line.arguments(given, lambda fed: standard_input.items(context, types.spine(fed.type)[1][0]))
    except HelpWanted:
        raise line.refusal(Misuse("Only a `--help` that is written out gives the help")) from None
    except Misuse as misuse:
        raise line.refusal(misuse) from None
    return values.make_tuple(*found, values.UNIT, values.UNIT)


def _record(context: Context, row: Row, operands: Sequence[str], program: str, words: Sequence[str]) -> Value:
    fields = {name: Field(context.linker.pool, name, type_, is_operand=name in operands) for name, type_ in row.fields}
    in_order = [fields[name] for name in dict.fromkeys([*operands, *fields]) if name in fields]
    line = CommandLine(program, in_order, _doc(context), context.shell.script.text)
    try:
        given = line.split(words)
        return {name: field.value(given[field]) for name, field in fields.items()}
    except HelpWanted:
        _help(context, line.help())
    except Misuse as misuse:
        refuse(context, f"{misuse}\n{line.usage()}")


def _program(context: Context) -> str:
    return os.path.basename(context.shell.script.name) or "esther"


def _doc(context: Context) -> str:
    """The comment that opens the script says what it is for."""
    lines = re.sub(r"\A#!.*\s*", "", context.shell.script.text).splitlines()
    return "\n".join([line[2:].removeprefix(" ") for line in takewhile(lambda line: line.startswith("//"), lines)])


def _help(context: Context, page: str) -> NoReturn:
    files.write_text(context.system, STDOUT, page)
    raise Exit(0)


def refuse(context: Context, message: str) -> NoReturn:
    files.write_text(context.system, STDERR, headline(f"{message}\n`{_program(context)} --help` says more") + "\n")
    raise Exit(_USAGE_ERROR)


def _rows(pool: Pool, type_: Type) -> dict[Constructor, Row | None]:
    """Return the record of each constructor, or None for one that has no fields."""
    declared = text_values.definition(pool, type_)
    variants = declared.constructors if declared else {}
    rows = {name: each[0] for name, each in variants.items() if len(each) == 1 and isinstance(each[0], Row)}
    if not declared or any(fields and name not in rows for name, fields in variants.items()):
        advice = "ask for a record, or for a type whose constructors each hold one record or nothing"
        raise failure("type", f"Arguments cannot be read as {show_type(type_)}\n{advice}")
    return {declared.constructor(name): rows.get(name) for name in variants}


def parse(context: Context, code: Type, names: Value) -> Value:
    given, program, operands = context.shell.arguments, _program(context), list(dict.fromkeys(values.items_of(names)))
    code = Row(()) if code == types.HIDDEN else code
    rows = {} if isinstance(code, Row) else _rows(context.linker.pool, code)
    known = {name for row in (code, *rows.values()) if isinstance(row, Row) for name, _ in row.fields}
    if unknown := [name for name in operands if name not in known]:
        raise failure(
            "argument", f"`parseArgs` was given the operand `{unknown[0]}`, which is no field of {show_type(code)}"
        )
    if isinstance(code, Row):
        return _record(context, code, operands, program, given)
    verbs = {dashed(made_by.name): made_by for made_by in rows}
    if not given or given[0] not in verbs:
        usage = f"Usage: {program} {'|'.join(verbs)} ..."
        if set(HELP) & set(given):
            _help(context, "\n\n".join(filter(None, [usage, _doc(context)])) + "\n")
        refuse(context, (f"There is no command {excerpt(given[0])}" if given else "Missing command") + f"\n{usage}")
    row = rows[made_by := verbs[given[0]]]
    record = _record(context, row or Row(()), operands, f"{program} {given[0]}", given[1:])
    return (made_by,) if row is None else (made_by, record)
