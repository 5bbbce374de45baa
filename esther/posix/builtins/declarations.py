"""bash's built-ins for variables: `declare` or `typeset`, `local`, `export`, `readonly` and `unset`.

The first four are one command, which differ in the attribute that they give and in whether they make a variable local.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext

from esther.posix import builtins, frames
from esther.posix.builtins import lookup
from esther.posix.builtins.flags import last_of, options_of
from esther.posix.errors import FAILED, Refusal, ShellError, unsupported
from esther.posix.expansion import assignments
from esther.posix.state import Shell
from esther.posix.syntax import quoting
from esther.posix.syntax.word_parser import is_name

_ATTRIBUTES = "aAirxlu"  # In the order in which bash lists them.
LETTERS = dict.fromkeys(("declare", "typeset", "local"), _ATTRIBUTES + "fFgp") | {"export": "fnp", "readonly": "aAp"}


def declare(shell: Shell, arguments: list[str]) -> int:
    return _declare(shell, "declare", *parse("declare", arguments))


def local(shell: Shell, arguments: list[str]) -> int:
    given, taken, operands = parse("local", arguments)
    calls = _calls(shell)
    if not calls:
        raise ShellError("not in a function")
    if "-" in operands and calls[-1].options is None:
        calls[-1].options = set(shell.options)
    if not operands:
        return _list(shell, sorted(calls[-1].hidden))
    return _declare(shell, "local", given, taken, kept) if (kept := [each for each in operands if each != "-"]) else 0


def export(shell: Shell, arguments: list[str]) -> int:
    given, _, operands = parse("export", arguments)
    given, taken = (given, {"x"}) if "n" in given and operands else (given | {"x"}, set())
    return _declare(shell, "export", given - {"n", "p"}, taken, operands)


def readonly(shell: Shell, arguments: list[str]) -> int:
    given, _, operands = parse("readonly", arguments)
    return _declare(shell, "readonly", given - {"p"} | {"r"}, set(), operands)


def unset(shell: Shell, arguments: list[str]) -> int:
    flags, operands = options_of("unset", arguments, shell.dialect)
    status, kind = 0, last_of(flags, "fv")
    for operand in operands:
        if kind == "f" or (not kind and operand in shell.functions and not _is_declared(shell, operand)):
            shell.functions.pop(operand, None)
            shell.export_function(operand, False)
            continue
        try:
            _check_name("unset", operand.partition("[")[0], operand)
            assignments.unset(shell, operand)
            shell.secrets.pop(operand, None)
            _uncover(shell, operand)
        except ShellError as error:
            status = builtins.failed(shell, "unset", error)
    return status


def parse(name: str, arguments: list[str]) -> tuple[set[str], set[str], list[str]]:
    """Return the letters that follow `-`, those that follow `+`, and the operands."""
    letters: dict[str, set[str]] = {"-": set(), "+": set()}
    for index, word in enumerate(arguments):
        if word == "--" or not re.match("[-+]." if "x" in LETTERS[name] else "-.", word):
            return letters["-"], letters["+"], arguments[index + (word == "--") :]
        for letter in [word[1:]] if word.startswith("--") else word[1:]:
            if letter not in (LETTERS[name] if word[0] == "-" else "ixlu"):
                raise unsupported(f"{name} {word[0]}{letter}")
            letters[word[0]].add(letter)
    return letters["-"], letters["+"], []


def variables(shell: Shell) -> str:
    """Return what `set` lists."""
    return "".join(
        f"{name}={_elements(shell, name) if name in shell.arrays else quoting.if_needed(shell.variables[name])}\n"
        for name in sorted({*shell.variables, *shell.arrays})
    )


def _declare(shell: Shell, utility: str, given: set[str], taken: set[str], operands: list[str]) -> int:
    if given & {"f", "F"}:
        return _functions(shell, given, taken, operands)
    if not operands:
        names = sorted({*shell.variables, *shell.arrays, *shell.attributes, *shell.exported, *shell.readonly})
        wanted = given & set(_ATTRIBUTES)
        return _list(shell, [name for name in names if not wanted or wanted & set(_attributes(shell, name))])
    if "p" in given:
        return _list(shell, operands)
    status, calls = 0, _calls(shell) if utility in ("declare", "local") else []
    for operand in operands:
        try:
            _check_name(utility, name := re.split(r"\[|\+?=", operand, maxsplit=1)[0], operand)
            if calls and "g" not in given and name not in calls[-1].hidden:
                _hide(shell, calls[-1], name)
            with _outermost(shell, calls, name) if "g" in given else nullcontext():
                _declare_one(shell, name, operand, given, taken)
        except ShellError as error:
            status = builtins.failed(shell, utility, error)
    return status


def _declare_one(shell: Shell, name: str, operand: str, given: set[str], taken: set[str]) -> None:
    value = operand.assignment.value if isinstance(operand, assignments.Operand) else operand.partition("=")[2]
    if given & {"a", "A"} and isinstance(value, str) and value.startswith("(") and value.endswith(")"):
        raise Refusal(f"The elements of {name} are in quotes, which is not supported\nwrite {name}=(...)")
    if taken:
        shell.undeclare(name, "".join(taken))
    if kinds := "".join(given.intersection("aAilu") - taken):
        shell.declare(name, kinds)
    if assignments.assign_operand(shell, operand) and "x" in given:
        shell.secrets.pop(name, None)
    if "x" in given:
        shell.export(name)
    if "r" in given:
        shell.readonly.add(name)


def _calls(shell: Shell) -> list[frames.Call]:
    """A subshell of a function has nothing to restore, so it gets a frame that is thrown away."""
    calls = [frame for frame in shell.stack if type(frame) is frames.Call]
    return calls or [frames.Call("", [], {})] * any(type(frame) is frames.Call for frame in shell.outer_stack)


def _hide(shell: Shell, call: frames.Call, name: str) -> None:
    """A local variable starts unset. It is exported if the one that it hides is."""
    saved, is_exported = shell.save(name), name in shell.exported
    shell.unset(name)
    call.hidden[name] = saved
    if is_exported:
        shell.export(name)


def _uncover(shell: Shell, name: str) -> None:
    """A local variable of a caller is gone once it is unset, and the one that it hid is seen again."""
    calls = _calls(shell)
    if (call := next((call for call in reversed(calls) if name in call.hidden), None)) and call is not calls[-1]:
        shell.restore(name, call.hidden.pop(name))


@contextmanager
def _outermost(shell: Shell, calls: list[frames.Call], name: str) -> Iterator[None]:
    """Meanwhile, a name stands for the variable that local ones hide."""
    if (call := next((call for call in calls if name in call.hidden), None)) is None:
        yield
        return
    inner = shell.save(name)
    shell.restore(name, call.hidden[name])
    try:
        yield
    finally:
        call.hidden[name] = shell.save(name)
        shell.restore(name, inner)


def _functions(shell: Shell, given: set[str], taken: set[str], names: list[str]) -> int:
    if other := (given | taken) - set("fFxpg"):
        raise unsupported(f"declare -f -{min(other)}")
    status = 0
    for name in names or sorted(shell.exported_functions if "x" in given else shell.functions):
        if name not in shell.functions:
            status = FAILED
            if "x" in given | taken:
                shell.warn(f"export: {name}: not a function")
        elif names and "x" in given | taken:
            shell.export_function(name, "x" in given)
        elif "F" not in given:
            shell.write(lookup.function_text(shell, name) + "\n")
        else:
            shell.write(f"{name}\n" if names else f"declare -f{'x' * (name in shell.exported_functions)} {name}\n")
    return status


def _list(shell: Shell, names: Iterable[str]) -> int:
    status = 0
    for name in names:
        if not _is_declared(shell, name):
            shell.warn(f"declare: {name}: not found")
            status = FAILED
            continue
        value = shell.variables.get(name)
        shown = _elements(shell, name) if name in shell.arrays else None if value is None else quoting.double(value)
        shell.write(f"declare -{_attributes(shell, name) or '-'} {name}{'' if shown is None else f'={shown}'}\n")
    return status


def _elements(shell: Shell, name: str) -> str:
    array = shell.arrays[name]
    keys = [key if quoting.if_needed(key) == key else quoting.double(key) for key in map(str, array.keys())]
    shown = [f"[{key}]={quoting.double(value)}" for key, value in zip(keys, array.values(), strict=True)]
    return f"({' '.join(shown)}{' ' * bool(array.is_associative and shown)})"


def _attributes(shell: Shell, name: str) -> str:
    letters = shell.attributes.get(name, "") + "r" * (name in shell.readonly) + "x" * (name in shell.exported)
    return "".join(letter for letter in _ATTRIBUTES if letter in letters)


def _is_declared(shell: Shell, name: str) -> bool:
    is_local = any(name in call.hidden for call in _calls(shell))
    return name in shell.variables or is_local or bool(_attributes(shell, name))


def _check_name(utility: str, name: str, operand: str) -> None:
    if not is_name(name):
        from store.model.notation import quote

        raise Refusal(f"`{utility}` needs the name of a variable, not {quote(operand.partition('=')[0])}")
