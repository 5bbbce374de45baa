"""A command line whose operands and options have types: how its words are split and converted, and its help.

Scripts and saved functions share this. click does the splitting.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import click

from esther.formats import text_values
from store.encoding.objects import Pool
from store.model import types, values
from store.model.notation import show_type
from store.model.types import Type
from store.model.values import Value, failure

HELP = ("-h", "--help")
_NO_OPTION = "\0"
"""Goes before a negative number, which click would take for an option. No argument holds it."""
_FIELD = r"(\w+)\s*::(?:(?!::|//).)*"
_DESCRIBED = r"\s*(?:-([a-zA-Z]),? +)?(?:--([\w-]+)(?:[ =][A-Z]{2,}(?= |$))?:?|([\w-]+)(?::|(?=  )))(?: +(.*))?"


class Misuse(Exception):
    """The words do not fit."""


class HelpWanted(Exception):
    pass


def dashed(name: str) -> str:
    """`maxAge` and `max_age` are both `max-age`."""
    return re.sub(r"(?<=[a-z0-9])(?=[A-Z])|[\W_]+", "-", name).lower()


class Field:
    """An operand or an option. A list that `takes_input` may be given no words."""

    def __init__(self, pool: Pool, name: str, type_: Type, *, is_operand: bool, takes_input: bool = False) -> None:
        listed, optional = types.arguments_of(types.LIST, type_), text_values.inside_maybe(type_)
        if (parser := text_values.argument_parser(pool, listed[0] if listed else optional or type_)) is None:
            raise failure("type", f"The argument `{name}` cannot be read as {show_type(type_)}")
        self.name, self.type, self.parser = name or parser.label, type_, parser
        self.is_operand, self.takes_input = is_operand, takes_input
        self.is_list, self.is_optional = bool(listed), optional is not None
        self.is_flag = type_ == types.BOOL and not is_operand
        self.short = self.description = ""

    @property
    def title(self) -> str:
        return dashed(self.name).upper() if self.is_operand else f"--{dashed(self.name)}"

    def parameter(self, key: str) -> click.Parameter:
        if self.is_operand:
            shown, is_required = self.title + "..." * self.is_list, not (self.is_optional or self.takes_input)
            metavar = shown if is_required else f"[{shown}]"
            return click.Argument([key], metavar=metavar, nargs=-1 if self.is_list else 1, required=is_required)
        names = [*([f"-{self.short}"] if self.short else []), self.title, key]
        if self.is_flag:
            return click.Option(names, is_flag=True, help=self.description)
        return click.Option(
            names,
            metavar=self.parser.label.upper(),
            multiple=self.is_list,
            required=not (self.is_list or self.is_optional),
            help=f"{self.description} May be repeated.".lstrip() if self.is_list else self.description,
        )

    def explanation(self) -> str:
        wanted = self.description or f"{self.parser.wanted[0].upper()}{self.parser.wanted[1:]}."
        return wanted + " If there are none, they are read from standard input." * self.takes_input

    def value(self, given: Any) -> Value:
        """Convert what `CommandLine.split` found."""
        if self.is_flag:
            return given
        if self.is_list:
            return values.make_list([self._read(text) for text in given])
        if self.is_optional:
            return values.make_maybe(None if given is None else self._read(given))
        return self._read(given)

    def _read(self, text: str) -> Value:
        if (value := self.parser.read(text)) is None:
            raise Misuse(f"Invalid value for '{self.title}': {self.parser.refusal(text)}")
        return value


class CommandLine:
    """The `doc` may describe each field on a line of its own, and so may comments on record types in the `source`."""

    def __init__(self, program: str, fields: Sequence[Field], doc: str, source: str) -> None:
        self.fields, self.operands = fields, [each for each in fields if each.is_operand]
        self.options = [each for each in fields if not each.is_operand]
        self._check_unambiguous()
        self._read_comments(source)
        self.summary = self._read_doc(doc)
        self._choose_short_flags()
        self._keys = {field: f"field{at}" for at, field in enumerate(fields)}  # click takes only identifiers.
        names = HELP[any(each.short == "h" for each in fields) :]
        parameters = [
            *[field.parameter(key) for field, key in self._keys.items()],
            click.Option([*names, "help"], is_flag=True, is_eager=True, hidden=True, callback=_on_help),
        ]
        self._command = click.Command(program, params=parameters, add_help_option=False)

    def split(self, words: Sequence[str]) -> dict[Field, Any]:
        """Return each field's text: a tuple for a list, None for what was left out, and a Bool for a flag."""
        call = self._context()
        try:
            self._command.parse_args(call, [_NO_OPTION * bool(re.match(r"-\.?\d", word)) + word for word in words])
        except click.UsageError as error:
            if isinstance(error, click.MissingParameter) and isinstance(error.param, click.Option):
                error.param_hint = error.param.opts[-1:]
            raise Misuse(_unmarked(error.format_message().removesuffix("."))) from None
        return {field: _unmarked(call.params[key]) for field, key in self._keys.items()}

    def next_field(self, earlier: Sequence[str]) -> Field | None:
        """Return the field that a word after these is for, unless it is an option."""
        flags = {flag: each for each in self.options for flag in (each.title, f"-{each.short}") if flag != "-"}
        waiting, count = None, 0
        for word in earlier:
            count += not (waiting or re.match(r"-[^\d.]", word))
            waiting = None if waiting or word not in flags or flags[word].is_flag else flags[word]
        return waiting or next((each for at, each in enumerate(self.operands) if at == count or each.is_list), None)

    def completions(self, earlier: Sequence[str], typed: str) -> dict[str, str]:
        """Return the options, or the choices for the next field, that start with what is typed, each described."""
        if typed.startswith("-") and "--" not in earlier:
            found = {each.title: each.description for each in self.options} | {HELP[1]: ""}
        else:
            label = field.parser.label if (field := self.next_field(earlier)) else ""
            found = dict.fromkeys(label.split("|") if "|" in label and "," not in label else (), "")
        return {word: description for word, description in found.items() if word.startswith(typed)}

    def usage(self) -> str:
        return self._command.get_usage(self._context())

    def help(self) -> str:
        call = self._context()
        tables = call.make_formatter()
        if self.operands:
            with tables.section("Arguments"):
                tables.write_dl([(each.title, each.explanation()) for each in self.operands])
        self._command.format_options(call, tables)
        page = "\n\n".join(filter(None, [self.usage(), self.summary, tables.getvalue().rstrip()]))
        return "".join([line.rstrip() + "\n" for line in page.split("\n")])

    def _context(self) -> click.Context:
        return click.Context(self._command, info_name=self._command.name, terminal_width=100)

    def _check_unambiguous(self) -> None:
        operands = self.operands
        if any(each.is_list for each in operands) and sum(each.is_list or each.is_optional for each in operands) > 1:
            raise failure("argument", "Beside an operand that is a list, `parseArgs` can take no other list or Maybe")
        for one, later in pairwise(operands):
            if one.is_optional and not later.is_optional:
                cause = f"The operand `{one.name}` may be left out, so it must come after `{later.name}`"
                raise failure("argument", cause)
        owners = {"--help": "the script's help"}
        for each in self.options:
            if each.title in owners:
                cause = f"The field `{each.name}` would be {each.title}, which is taken by {owners[each.title]}"
                raise failure("argument", cause)
            owners[each.title] = f"`{each.name}`"

    def _read_comments(self, source: str) -> None:
        """A comment follows its field, or stands indented on the line above it. It may start with a short flag."""
        above = re.findall(rf"^[ \t]+[{{,]? *//(.*)\n[ \t]+[{{,]? *{_FIELD}", source, re.MULTILINE)
        beside = re.findall(rf"(?:[{{,]|^[ \t])[ \t]*{_FIELD}//(.*)", source, re.MULTILINE)
        comments = {name: comment for comment, name in above} | dict(beside)
        for field in self.fields:
            if found := re.fullmatch(r"\s*(?:-([a-zA-Z])\b[,:]?)?\s*(.*?)\s*", comments.get(field.name, "")):
                field.short, field.description = found[1] or "", found[2]

    def _read_doc(self, doc: str) -> str:
        """Take out the lines that describe a field, and those indented below them. Return the rest.

        The examples are left out too, as they are lines for the prompt.
        """
        named = {dashed(field.name): field for field in self.fields}
        rest: list[str] = []
        field, margin = None, 0
        for line in doc.split("\n"):
            found, indent = re.fullmatch(_DESCRIBED, line), len(line) - len(line.lstrip())
            if found and (name := dashed(found[2] or found[3])) in named:
                field, margin = named[name], indent
                field.short, field.description = found[1] or field.short, found[4] or field.description
            elif field and indent > margin:
                field.description = f"{field.description} {line.strip()}".strip()
            else:
                field = None
                rest.append(line)
        text = re.sub(r"(?m)^[ \t]*> .*(?:\n.+)*", "", "\n".join(rest))
        return re.sub(r"\n{3,}", "\n\n", text).strip("\n")

    def _choose_short_flags(self) -> None:
        """An option that states none gets its first letter, unless another has a claim to that too."""
        stated = [each.short for each in self.options if each.short]
        if twice := [letter for letter in stated if stated.count(letter) > 1]:
            raise failure("argument", f"Two options are given the short flag -{twice[0]}")
        claims = ["h", *[each.short or each.title[2:3] for each in self.options]]
        for each in self.options:
            if not each.short and (letter := each.title[2:3]).isalpha() and claims.count(letter) == 1:
                each.short = letter


def _on_help(_: click.Context, __: click.Parameter, is_asked: bool) -> None:
    if is_asked:
        raise HelpWanted


def _unmarked(given: Any) -> Any:
    if isinstance(given, tuple):
        return tuple(map(_unmarked, given))
    return given.replace(_NO_OPTION, "") if isinstance(given, str) else given
