"""Each operation, on all pairs of edge cases, gives what its primitive gives. It leaves only where it has a reason."""

import math
import operator
import struct
from itertools import product

import pytest

from esther.compiler.core.closure_conversion import Program
from esther.compiler.core.tree import Apply, If, Lambda, Lit, Mismatch, Prim, Var
from esther.compiler.native.builder import KINDS, fits
from esther.compiler.native.operations import OPERATIONS, OVERLOADED
from esther.compiler.native.translate import VALUES, translate
from esther.session.native_cache import NativeCache
from esther.stdlib import primitives
from store.model.types import Con
from store.model.values import Char, Raised

INTS = [0, 1, 2, 3, 7, 62, 63, 64, 65, 0xD7FF, 0xD800, 0xDC80, 0xE000, 0x10FFFF, 0x110000, 2**31, 2**32, 3037000500]
INTS += [2**53 + 1, 2**62, 2**63 - 1]
REALS = [0.0, 5e-324, 0.49999999999999994, 0.5, 1.0, 1.5, 2.0, 2.5, 3.0, 710.0, 2.0**52 - 0.5, 2.0**63 - 1024, 2.0**63]
REALS += [1.7976931348623157e308, math.inf]
EDGES = {
    int: sorted({-(2**63), *INTS, *[-each for each in INTS]}),
    float: [math.nan, *REALS, *[-each for each in REALS]],
    bool: [False, True],
    Char: [Char(chr(code)) for code in (*range(129), 0xDF, 0xE9, 0xDC80, 0x10FFFF)],
}
OPERATORS = {
    "number.add": operator.add, "number.subtract": operator.sub, "number.negate": operator.neg,
    "number.multiply": operator.mul, "number.multiply_reals": operator.mul, "number.and": operator.and_,
    "number.or": operator.or_, "number.xor": operator.xor, "scalar.equal": operator.eq, "scalar.less": operator.lt,
    "scalar.not": operator.not_, "characters.to_code": ord, "characters.is_letter": str.isalpha,
    "characters.is_lower": str.islower, "characters.is_upper": str.isupper, "characters.is_printable": str.isprintable,
}  # fmt: skip
NAMES = {kind: Con(name) for name, kind in KINDS.items()}
BY_TYPE = {}
for primitive, each in [
    *[(Prim(name), each) for name, each in OPERATIONS.items()],
    *[(Prim(name, NAMES[kind]), each) for (name, kind), each in OVERLOADED.items()],
]:
    BY_TYPE.setdefault((each.operands, each.result), []).append(primitive)


def in_python(name, operands):
    if (
        name in ("numbers.power", "numbers.shift_left")
        and abs(operands[0]) > (name == "numbers.power") < operands[1] - 99
    ):
        return None  # It is far too long for 64 bits.
    try:
        return (OPERATORS.get(name) or primitives.find(name).function)(*operands)
    except Raised:
        return None


def may_leave(name, operands, result):
    """Apart from a failure and a long number, these are the cases that are Python's."""
    if name.startswith("characters."):
        return operands[0] == 0xDC80 or (type(operands[0]) is Char and not operands[0].isascii())
    if name.startswith("numbers."):
        return -(2**63) in operands or (name == "numbers.shift_left" and operands[1] > 63)
    return name.startswith("reals.") and (not math.isfinite(result) or result == -(2**63))


@pytest.mark.parametrize("types", BY_TYPE, ids=lambda types: "-".join(each.__name__ for each in (*types[0], types[1])))
def test_edges(types, shell, tmp_path):
    (kinds, result), body = types, Mismatch()
    names = ("a", "b")[: len(kinds)]
    for number, primitive in enumerate(BY_TYPE[types]):
        is_chosen = Apply(Prim("scalar.equal", NAMES[int]), (Var("which"), Lit(number)))
        body = If(is_chosen, Apply(primitive, tuple(map(Var, names))), body)
    ir = translate(Program(b"", 1, {0: Lambda(("which", *names), body)}), 0, None, None).ir
    formats = "".join("d" if kind is float else "q" for kind in (result, int, *kinds))
    cache = NativeCache(str(tmp_path), lambda: shell.session.workspace.system)
    call = cache.load(ir, formats[1:], VALUES + 3, may_compile=True)
    for (number, primitive), *operands in product(enumerate(BY_TYPE[types]), *[EDGES[kind] for kind in kinds]):
        steps, frame = call([number, *[ord(each) if type(each) is Char else each for each in operands]])
        expected, case = in_python(primitive.name, operands), (primitive.name, operands)
        if steps < 0:
            assert not fits(expected) or may_leave(*case, expected), case
        else:
            (word,) = struct.unpack_from(formats[0], frame, 8 * VALUES)
            assert repr(Char(chr(word)) if result is Char else result(word)) == repr(expected), case
