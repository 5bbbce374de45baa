"""Calling conventions, and what the optimiser knows about primitive operators."""

from __future__ import annotations

from collections.abc import Sequence

from msgspec import Struct

from esther.compiler.core.tree import Apply, Expr, If, Lit, Prim, Select, Var


class Convention(Struct, frozen=True):
    """A calling convention. `needs` has the positions of the strict arguments, in their order of evaluation."""

    arity: int
    needs: tuple[int, ...] = ()


_UNARY, _BINARY = Convention(1, (0,)), Convention(2, (0, 1))
CONCATENATE = "text.concatenate"
"""Only the optimiser writes it: `text.append`, for a left side that must be copied anyway."""
OPERATORS = {
    "number.add": _BINARY, "number.subtract": _BINARY, "number.multiply": _BINARY, "number.negate": _UNARY,
    "number.multiply_reals": _BINARY, "number.and": _BINARY, "number.or": _BINARY, "number.xor": _BINARY,
    "scalar.equal": _BINARY, "scalar.less": _BINARY, "scalar.not": _UNARY,
    "text.size": _UNARY, CONCATENATE: _BINARY, "characters.to_code": _UNARY, "characters.is_letter": _UNARY,
    "characters.is_lower": _UNARY, "characters.is_upper": _UNARY, "characters.is_printable": _UNARY,
}  # fmt: skip
"""The primitives that are Python's own operators and built-ins. None can fail, except by running out of memory."""
OVERLOADED = ("number.add", "number.subtract", "number.negate", "scalar.equal", "scalar.less")
DIVISIONS = ("numbers.quotient", "numbers.remainder", "numbers.modulus", "reals.divide")
FAILURES = frozenset({"exceptions.fail", "exceptions.throw", "lists.fail_empty", "lists.fail_index"})
QUICK_SCALARS: dict[str, tuple[int, ...]] = {
    **dict.fromkeys([*OPERATORS, *DIVISIONS, "text.char_at"], ()),
    **{f"characters.{name}": () for name in ("from_code", "to_lower", "to_upper")},
    **{f"reals.{name}": () for name in ("absolute", "ceiling", "floor", "from_int", "round_to_even", "power", "sqrt")},
    **{f"reals.{name}": () for name in ("exp", "ln", "log10")},
    **{f"reals.{arc}{name}{h}": () for arc in ("", "a") for name in ("cos", "sin", "tan") for h in ("", "h")},
    **{f"text.{name}": (0,) for name in ("ends_with", "starts_with", "to_lower", "to_upper", "trim_end", "trim_start")},
    **{f"text.{name}": (0, 1) for name in ("append", "concatenate", "contains")},
    "text.between": (2,),
}  # fmt: skip
"""The primitives that give a scalar in next to no time, if the strings at these positions are short. Some may fail."""
OPEN_SCOPE, CLOSE_SCOPE = "actions.open_scope", "actions.close_scope"
"""They surround each step of a `do`, and do nothing if it returns the world that it was given."""
SORT = "sorting.best"
"""If its first argument is positive, it may give only so many elements."""
GROUP_OF = "tables.group_of"
"""It starts by evaluating the parts of its key, from the last, if that is a tuple or record."""
CALL_LAST_ONCE = (SORT, "tables.with_groups")
"""They call their last argument once, so a list that this holds may be fused."""
IS_TRIVIAL = "parallel.is_trivial"
"""The optimiser answers it, by `costs.py`."""
_LARGEST_SPECULATION = 3


def is_total(name: str, operands: Sequence[Expr]) -> bool:
    """Whether a primitive cannot fail, once these operands are evaluated."""
    if name in DIVISIONS and len(operands) == 2:
        return isinstance(operands[1], Lit) and not isinstance(operands[1].value, str) and operands[1].value > 0
    return name in OPERATORS and len(operands) == OPERATORS[name].arity


def has_literal(operands: Sequence[Expr]) -> bool:
    return any(isinstance(each, Lit) for each in operands)


def is_cheap(expr: Expr) -> bool:
    """Whether, once its variables are evaluated, an expression cannot fail and costs less than a thunk would."""
    if not isinstance(expr, Apply):
        return isinstance(expr, Var | Lit)
    inputs = cheap_inputs(expr)
    return inputs is not None and all(isinstance(each, Var) for each in inputs)


def cheap_inputs(expr: Expr, depth: int = _LARGEST_SPECULATION) -> list[Var | Select] | None:
    """Return the variables, and fields of variables, whose evaluation would make an expression cheap, if any would.

    Multiplying two Int variables does not qualify, nor does joining strings: repeated, they double a length each time.
    """
    match expr:
        case Lit():
            return []
        case Var() | Select(Var()):
            return [expr]
        case Apply(Prim("number.multiply"), operands) if not has_literal(operands):
            return None
        case Apply(Prim(name), operands) if depth and name != CONCATENATE and is_total(name, operands):
            parts = [cheap_inputs(each, depth - 1) for each in operands]
        case If(test, then, otherwise) if depth:
            parts = [cheap_inputs(each, depth - 1) for each in (test, then, otherwise)]
        case _:
            return None
    return None if None in parts else [each for part in parts for each in part or ()]
