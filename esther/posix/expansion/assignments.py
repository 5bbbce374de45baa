"""bash's assignments: to elements, of whole arrays and with `+=`, also as the operands of `declare` and its kin."""

from __future__ import annotations

import re
from collections.abc import Callable
from functools import partial

from msgspec import Struct

from esther.posix.arrays import Key
from esther.posix.data import Data
from esther.posix.errors import ShellError, UsageError
from esther.posix.expansion import compiled, stages
from esther.posix.expansion.pieces import ALL, Kind
from esther.posix.state import Shell
from esther.posix.syntax import quoting, tree

_TARGET = r"(?as)([A-Za-z_]\w*)(?:\[(.+?)\])?(?:(\+?)=(.*))?"


class Expanded(Struct, frozen=True):
    """An assignment whose words have been expanded. Those of an array's elements have no name."""

    name: str
    value: str | list[Expanded]
    subscript: str | None = None
    appends: bool = False

    def __str__(self) -> str:
        target = self.name + ("" if self.subscript is None else f"[{self.subscript}]") + "+" * self.appends
        if isinstance(self.value, list):
            return f"{target}=({' '.join(map(str, self.value))})"
        return f"{target}={self.value}" if self.name else f"{target}{'=' * bool(target)}{quoting.single(self.value)}"


class Operand(str):
    """An argument that was written as an assignment. A value that merely looks like an array is never taken for one."""

    assignment: Expanded


def expander(shell: Shell, node: tree.Assignment) -> Callable[[Shell], Expanded]:
    """Compile the words of an assignment."""
    value: Callable[[Shell], str | list[Expanded]]
    match node.value:
        case (tree.ArrayLiteral(elements),):
            value = partial(_elements, [_element(shell, element) for element in elements])
        case word:
            value = compiled.text(shell, word)
    subscript = None if node.subscript is None else compiled.subscript(shell, node.subscript)
    return lambda shell: Expanded(node.name, value(shell), subscript(shell) if subscript else None, node.appends)


def _element(shell: Shell, element: tree.Word | tree.Assignment) -> Callable[[Shell], list[Expanded]]:
    if isinstance(element, tree.Assignment):
        keyed = expander(shell, element)
        return lambda shell: [keyed(shell)]
    fields = compiled.fields(shell, (element,))
    return lambda shell: [Expanded("", field) for field in fields(shell)]


def _elements(codes: list[Callable[[Shell], list[Expanded]]], shell: Shell) -> list[Expanded]:
    return [element for code in codes for element in code(shell)]


def operand(expand: Callable[[Shell], Expanded], shell: Shell) -> Operand:
    text = Operand(assignment := expand(shell))
    text.assignment = assignment
    return text


def perform(shell: Shell, assignment: Expanded) -> None:
    name, value, subscript = assignment.name, assignment.value, assignment.subscript
    if isinstance(value, str):
        _assign(shell, name, None if subscript is None else shell.key(name, subscript), value, assignment.appends)
    elif subscript is not None:
        raise ShellError(f"{name}[{subscript}]: an element cannot be an array")
    else:
        _fill(shell, name, value, assignment.appends)


def _assign(shell: Shell, name: str, key: Key | None, value: str, appends: bool) -> None:
    if appends and (old := shell.get(name) if key is None else shell.element(name, key)):
        value = f"{old}+({value or 0})" if "i" in shell.attributes.get(name, "") else old + value
    if key is None:
        shell.assign(name, value)
    else:
        shell.assign_element(name, key, value)


def _fill(shell: Shell, name: str, elements: list[Expanded], appends: bool) -> None:
    """An element without a subscript follows the one before it. For an associative array, such come in pairs."""
    if not appends:
        shell.assign_array(name, ())
    array = shell.own_array(name)
    if array.is_associative and all(element.subscript is None for element in elements):
        texts = [str(element.value) for element in elements] + [""]
        elements = [Expanded("", texts[at + 1], texts[at]) for at in range(0, len(elements), 2)]
    key: Key = "" if array.is_associative else array.end - 1
    for element in elements:
        if not isinstance(element.value, str):
            raise ShellError(f"{name}: an element cannot be an array")
        if element.subscript is not None:
            key = shell.key(name, element.subscript)
        elif isinstance(key, int):
            key += 1
        else:
            raise ShellError(f"{name}: {element.value}: an element of an associative array needs a key")
        _assign(shell, name, key, element.value, element.appends)


# For built-ins, which get their operands as text


def assign_operand(shell: Shell, argument: str) -> bool:
    """Make the assignment in an operand of `declare` or its kin, and tell whether there is one."""
    if isinstance(argument, Operand):
        perform(shell, argument.assignment)
    elif (found := _target(argument))[4] is not None:
        perform(shell, Expanded(found[1], found[4], _subscript(shell, found), bool(found[3])))
    else:
        return False
    return True


def assign_to(shell: Shell, target: str, value: str) -> None:
    found = _target(target, may_assign=False)
    perform(shell, Expanded(found[1], value, _subscript(shell, found)))


def unset(shell: Shell, target: str) -> None:
    found = _target(target, may_assign=False)
    if (subscript := _subscript(shell, found)) is None:
        shell.unset(target)
    elif subscript in ALL and "A" not in shell.attributes.get(found[1], ""):
        shell.assign_array(found[1], ())
    else:
        shell.unset_element(found[1], shell.key(found[1], subscript))


def is_set(shell: Shell, target: str) -> bool:
    if not (found := re.fullmatch(_TARGET, target)) or (subscript := _subscript(shell, found)) is None:
        return target in shell.secrets or shell.get(target) is not None
    if subscript in ALL and "A" not in shell.attributes.get(found[1], ""):
        return bool(shell.array(found[1]))
    return shell.element(found[1], shell.key(found[1], subscript, must_exist=False)) is not None


def _target(text: str, *, may_assign: bool = True) -> re.Match[str]:
    if not (found := re.fullmatch(_TARGET, text)) or (found[4] is not None and not may_assign):
        raise UsageError(f"{text.partition('=')[0] if may_assign else text}: bad variable name")
    return found


def _subscript(shell: Shell, target: re.Match[str]) -> str | None:
    return target[2] and Data(subscript_of(shell, target[2]))


def subscript_of(shell: Shell, text: str) -> str:
    """As in `unset 'a[$key]'`, a subscript may be one variable, or quoted. Unlike in bash, no command in it runs."""
    if variable := re.fullmatch(r'("?)\$(?:(\w+)|\{(\w+)})\1', text):
        return stages.text(shell, (tree.Parameter(variable[2] or variable[3]),), Kind.QUOTED)
    return quoted[2] if (quoted := re.fullmatch(r"""(['"])([^'"$`\\]+)\1""", text)) else text
