"""Types and text as users read and write them, in Clean's notation."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import count

from store.model import types
from store.model.types import App, Bound, Con, Constraint, Rigid, Row, Scheme, Type, Var
from store.model.values import Char

_ESCAPES = {"\n": "\\n", "\r": "\\r", "\t": "\\t", "\\": "\\\\"}


def quote(text: str, mark: str = '"') -> str:
    """Write text as a literal that reads back the same, and holds no control characters."""
    if text.isprintable() and "\\" not in text and mark not in text:
        return mark + text + mark
    return mark + "".join(["\\" + mark if char == mark else _escape(char) for char in text]) + mark


def _escape(char: str) -> str:
    if char in _ESCAPES:
        return _ESCAPES[char]
    if char.isprintable():
        return char
    return f"\\x{ord(char):02x}" if ord(char) < 256 else f"\\u{{{ord(char):x}}}"


def show_literal(value: int | float | str) -> str:
    return quote(value, "'" if isinstance(value, Char) else '"') if isinstance(value, str) else str(value)


def field_name(name: str) -> str:
    return name if name.isidentifier() and name != "_" else quote(name)


class TypePrinter:
    """Prints types. Variables are lettered as they appear, and keep their letter from one type to the next."""

    def __init__(self, among: Iterable[Type] = ()) -> None:
        """Rigid variables in the types of `among` keep their own names, which no other variable then gets."""
        self._names: dict[Type, str] = {leaf: leaf.name for leaf in types.leaves(*among) if isinstance(leaf, Rigid)}
        taken = set(self._names.values())
        letters = (chr(ord("a") + n % 26) + str(n // 26 or "") for n in count())
        self._letters = (letter for letter in letters if letter not in taken)

    def scheme(self, scheme: Scheme) -> str:
        body = self.type(scheme.body)
        context = sorted([self.constraint(constraint) for constraint in scheme.context])
        return f"{body} | {' & '.join(context)}" if context else body

    def constraint(self, constraint: Constraint) -> str:
        return " ".join([constraint.klass.name, *[self.atom(type_) for type_ in constraint.types]])

    def type(self, type_: Type) -> str:
        parameters, result = types.signature(type_)
        if parameters:
            return f"{' '.join([self.atom(parameter) for parameter in parameters])} -> {self.type(result)}"
        head, arguments = types.spine(result)
        if not arguments or _is_bracketed(head, arguments):
            return self.atom(result)
        return " ".join([self.atom(part) for part in (head, *arguments)])

    def atom(self, type_: Type) -> str:
        match type_ := types.resolve(type_):
            case Con(name):
                return "*World" if type_ == types.WORLD else name
            case Var(choices=(default, *_)):
                return self.atom(default)
            case Var() | Bound() | Rigid():
                if type_ not in self._names:
                    self._names[type_] = next(self._letters)
                return self._names[type_]
            case Row(fields, rest):
                inside = ", ".join([f"{field_name(name)} :: {self.type(field)}" for name, field in fields])
                return f"{{{inside}}}" if rest is None else f"{{{inside} | {self.atom(rest)}}}"
            case App():
                head, arguments = types.spine(type_)
                if not _is_bracketed(head, arguments):
                    return f"({self.type(type_)})"
                inside = ", ".join([self.type(argument) for argument in arguments])
                return f"[{inside}]" if head == types.LIST else f"({inside})" if arguments[1:] else f"{{{inside}}}"


def _is_bracketed(head: Type, arguments: list[Type]) -> bool:
    is_array = isinstance(head, Con) and head.name == types.ARRAY_NAME
    return is_array or head == types.LIST or (len(arguments) > 1 and head == types.tuple_con(len(arguments)))


def show_scheme(scheme: Scheme) -> str:
    return TypePrinter().scheme(scheme)


def show_type(type_: Type) -> str:
    return TypePrinter([type_]).type(type_)
