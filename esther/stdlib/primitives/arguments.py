"""A script's arguments, as a record. The record's type says what the command line may hold, and click parses it."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from functools import partial
from itertools import pairwise, takewhile
from typing import Any, NoReturn

import click

from esther.compiler.diagnostics.render import headline
from esther.effects.context import Context
from esther.formats import text_values
from esther.formats.text_io import excerpt
from esther.runtime.failures import Exit
from esther.system import files
from esther.system.interface import STDERR, STDOUT
from store.encoding.objects import Pool
from store.model import types, values
from store.model.notation import show_type
from store.model.types import Row, Type
from store.model.values import Constructor, Value, failure

_HELP = ("-h", "--help")
_USAGE_ERROR = 2


def _dashed(name: str) -> str:
    """`maxAge` and `max_age` are both `max-age`."""
    return re.sub(r"(?<=[a-z0-9])(?=[A-Z])|[\W_]+", "-", name).lower()


class _Field:
    """`key` is its name for click, which takes only identifiers."""

    def __init__(self, pool: Pool, key: str, name: str, type_: Type) -> None:
        listed, optional = types.arguments_of(types.LIST, type_), text_values.inside_maybe(type_)
        if (parser := text_values.parser_for(pool, listed[0] if listed else optional or type_)) is None:
            raise failure("type", f"The argument `{name}` cannot be read as {show_type(type_)}")
        self.key, self.name, self.parser = key, name, parser
        self.is_list, self.is_optional, self.is_flag = bool(listed), optional is not None, type_ == types.BOOL

    def operand(self) -> click.Parameter:
        name = _dashed(self.name).upper()
        return click.Argument(
            [self.key],
            metavar=f"{name}..." if self.is_list else f"[{name}]" if self.is_optional else name,
            nargs=-1 if self.is_list else 1,
            required=not self.is_optional,
            callback=self._value,
        )

    def option(self) -> click.Parameter:
        names = [f"--{_dashed(self.name)}", self.key]
        if self.is_flag:
            return click.Option(names, is_flag=True)
        return click.Option(
            names,
            metavar=self.parser.label.upper(),
            multiple=self.is_list,
            required=not (self.is_list or self.is_optional),
            help="May be repeated." if self.is_list else None,
            callback=self._value,
        )

    def _value(self, _: click.Context, __: click.Parameter, given: Any) -> Value:
        if self.is_list:
            return values.make_list([self._read(text) for text in given])
        return (
            values.make_maybe(None if given is None else self._read(given)) if self.is_optional else self._read(given)
        )

    def _read(self, text: str) -> Value:
        if (value := self.parser.read(text)) is None:
            raise click.BadParameter(f"{excerpt(text)} is not {self.parser.wanted}.")
        return value


def _record(context: Context, row: Row, operands: Sequence[str], program: str, given: Sequence[str]) -> Value:
    pool = context.linker.pool
    fields = {name: _Field(pool, f"field{at}", name, type_) for at, (name, type_) in enumerate(row.fields)}
    placed = [fields[name] for name in operands if name in fields]
    options = [field for field in fields.values() if field not in placed]
    _check_unambiguous(placed, options)
    parameters = [
        *[field.operand() for field in placed],
        *[field.option() for field in options],
        click.Option([*_HELP, "help"], is_flag=True, is_eager=True, hidden=True, callback=partial(_on_help, context)),
    ]
    command = click.Command(program, params=parameters, add_help_option=False)
    call = click.Context(command, info_name=program, terminal_width=100)
    try:
        command.parse_args(call, list(given))
    except click.UsageError as error:
        refuse(context, f"{error.format_message().removesuffix('.')}\n{command.get_usage(call)}")
    return {name: call.params[field.key] for name, field in fields.items()}


def _check_unambiguous(operands: Sequence[_Field], options: Sequence[_Field]) -> None:
    if any(each.is_list for each in operands) and sum(each.is_list or each.is_optional for each in operands) > 1:
        raise failure("argument", "Beside an operand that is a list, `parseArgs` can take no other list or Maybe")
    for one, later in pairwise(operands):
        if one.is_optional and not later.is_optional:
            raise failure("argument", f"The operand `{one.name}` may be left out, so it must come after `{later.name}`")
    owners = {"help": "the script's help"}
    for each in options:
        if (option := _dashed(each.name)) in owners:
            raise failure(
                "argument", f"The field `{each.name}` would be --{option}, which is taken by {owners[option]}"
            )
        owners[option] = f"`{each.name}`"


def _on_help(context: Context, call: click.Context, _: click.Parameter, is_asked: bool) -> None:
    if is_asked:
        _help(context, call.get_help())


def _program(context: Context) -> str:
    return os.path.basename(context.shell.script.name) or "esther"


def _help(context: Context, usage: str) -> NoReturn:
    """The comment that opens the script says what it is for."""
    lines = re.sub(r"\A#!.*\s*", "", context.shell.script.text).splitlines()
    comment = [line[2:].removeprefix(" ") for line in takewhile(lambda line: line.startswith("//"), lines)]
    files.write_text(context.system, STDOUT, "\n".join([usage, *([""] if comment else []), *comment, ""]))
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
    verbs = {_dashed(made_by.name): made_by for made_by in rows}
    if not given or given[0] not in verbs:
        usage = f"Usage: {program} {'|'.join(verbs)} ..."
        if set(_HELP) & set(given):
            _help(context, usage)
        refuse(context, (f"There is no command {excerpt(given[0])}" if given else "Missing command") + f"\n{usage}")
    row = rows[made_by := verbs[given[0]]]
    record = _record(context, row or Row(()), operands, f"{program} {given[0]}", given[1:])
    return (made_by,) if row is None else (made_by, record)
