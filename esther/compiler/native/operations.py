"""The primitives as LLVM IR. Each gives exactly what its Python version does, or else says that it cannot.

An Int, a Bool and a Char are all `i64`. In a template `$a` and `$b` are the operands and `$r` is the result.
If it also defines `$r.bad`, native code is left when that is true.
"""

from __future__ import annotations

import sys

from msgspec import Struct

from store.model.values import Char

_LOWEST = -(1 << 63)
_LIBM = ("exp", "log10", "sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "asinh", "acosh", "atanh")
C_FUNCTIONS = ("PyObject_CallNoArgs", *_LIBM, "log", "pow")
"""Native code finds them in a table, in this order, after a Python function that lets signal handlers run."""


class Operation(Struct, frozen=True):
    operands: tuple[type, ...]
    result: type
    template: str


def imported(name: str, slot: int) -> str:
    """Load an entry of the table, whose address is second in the frame."""
    return f"""{name}.at = getelementptr ptr, ptr %frame, i64 1
        {name}.table = load ptr, ptr {name}.at
        {name}.slot = getelementptr ptr, ptr {name}.table, i64 {slot}
        {name} = load ptr, ptr {name}.slot"""


def _checked(function: str, operands: str = "i64 $a, i64 $b") -> str:
    return f"""$r.pair = call {{i64, i1}} @{function}({operands})
        $r = extractvalue {{i64, i1}} $r.pair, 0
        $r.bad = extractvalue {{i64, i1}} $r.pair, 1"""


def _test(comparison: str) -> str:
    return f"$r.bit = {comparison}\n$r = zext i1 $r.bit to i64"


def _division(rest: str) -> str:
    """The processor traps on these two cases, so they are tested first."""
    return f"""$r.zero = icmp eq i64 $b, 0
        $r.lowest = icmp eq i64 $a, {_LOWEST}
        $r.minus = icmp eq i64 $b, -1
        $r.over = and i1 $r.lowest, $r.minus
        $r.bad = or i1 $r.zero, $r.over
        {rest}"""


def _to_int(rest: str) -> str:
    return f"""$r.size = call double @llvm.fabs.f64(double $a)
        $r.bad = fcmp uge double $r.size, 0x43E0000000000000
        {rest}"""


def _rounded(comparison: str, step: str) -> str:
    return _to_int(f"""$r.whole = fptosi double $a to i64
        $r.real = sitofp i64 $r.whole to double
        $r.off = fcmp {comparison} double $a, $r.real
        $r.step = zext i1 $r.off to i64
        $r = {step} i64 $r.whole, $r.step""")


def _libm(name: str, arity: int = 1) -> Operation:
    """Python calls the same function, but has rules of its own for a result that is not finite."""
    template = f"""{imported("$r.function", C_FUNCTIONS.index(name) + 1)}
        $r = call double $r.function({", ".join(["double $a", "double $b"][:arity])})
        $r.size = call double @llvm.fabs.f64(double $r)
        $r.bad = fcmp ueq double $r.size, 0x7FF0000000000000"""
    return Operation((float,) * arity, float, template)


def _ascii(first: str, count: int, result: type, last: str, mask: int = 0) -> Operation:
    """`$r.in` says whether the character is in a range. Only Python has the tables for the rest of Unicode."""
    template = f"""$r.bad = icmp ugt i64 $a, 127
        $r.folded = or i64 $a, {mask}
        $r.offset = sub i64 $r.folded, {ord(first)}
        $r.in = icmp ult i64 $r.offset, {count}
        {last}"""
    return Operation((Char,), result, template)


def _ints(template: str) -> Operation:
    return Operation((int, int), int, template)


def _reals(instruction: str) -> Operation:
    return Operation((float, float), float, f"$r = {instruction} double $a, $b")


_IS_IN = "$r = zext i1 $r.in to i64"
_OTHER_CASE = "$r.other = xor i64 $a, 32\n$r = select i1 $r.in, i64 $r.other, i64 $a"
OVERLOADED: dict[tuple[str, type], Operation] = {
    ("number.add", int): _ints(_checked("llvm.sadd.with.overflow.i64")),
    ("number.subtract", int): _ints(_checked("llvm.ssub.with.overflow.i64")),
    ("number.negate", int): Operation((int,), int, _checked("llvm.ssub.with.overflow.i64", "i64 0, i64 $a")),
    ("number.add", float): _reals("fadd"),
    ("number.subtract", float): _reals("fsub"),
    ("number.negate", float): Operation((float,), float, "$r = fneg double $a"),
    ("scalar.equal", float): Operation((float, float), bool, _test("fcmp oeq double $a, $b")),
    ("scalar.less", float): Operation((float, float), bool, _test("fcmp olt double $a, $b")),
    **{
        (name, kind): Operation((kind, kind), bool, _test(f"icmp {comparison} i64 $a, $b"))
        for name, comparison in (("scalar.equal", "eq"), ("scalar.less", "slt"))
        for kind in (int, bool, Char)
    },
}
OPERATIONS: dict[str, Operation] = {
    "scalar.not": Operation((bool,), bool, "$r = xor i64 $a, 1"),
    "number.multiply": _ints(_checked("llvm.smul.with.overflow.i64")),
    **{f"number.{name}": _ints(f"$r = {name} i64 $a, $b") for name in ("and", "or", "xor")},
    **{f"numbers.{name}": _ints(_checked(name)) for name in ("gcd", "lcm", "power")},
    "numbers.quotient": _ints(_division("$r = sdiv i64 $a, $b")),
    "numbers.remainder": _ints(_division("$r = srem i64 $a, $b")),
    "numbers.modulus": _ints(
        _division("""$r.rest = srem i64 $a, $b
        $r.signs = xor i64 $r.rest, $b
        $r.differ = icmp slt i64 $r.signs, 0
        $r.some = icmp ne i64 $r.rest, 0
        $r.wraps = and i1 $r.differ, $r.some
        $r.more = select i1 $r.wraps, i64 $b, i64 0
        $r = add i64 $r.rest, $r.more""")
    ),
    "numbers.shift_left": _ints("""$r.places = and i64 $b, 63
        $r = shl i64 $a, $r.places
        $r.back = ashr i64 $r, $r.places
        $r.lost = icmp ne i64 $r.back, $a
        $r.far = icmp ugt i64 $b, 63
        $r.bad = or i1 $r.lost, $r.far"""),
    "numbers.shift_right": _ints("""$r.bad = icmp slt i64 $b, 0
        $r.far = icmp ugt i64 $b, 63
        $r.places = select i1 $r.far, i64 63, i64 $b
        $r = ashr i64 $a, $r.places"""),
    "number.multiply_reals": _reals("fmul"),
    "reals.divide": _reals("fdiv"),
    "reals.absolute": Operation((float,), float, "$r = call double @llvm.fabs.f64(double $a)"),
    "reals.sqrt": Operation((float,), float, "$r = call double @llvm.sqrt.f64(double $a)"),
    **{f"reals.{name}": _libm(name) for name in _LIBM},
    "reals.ln": _libm("log"),
    "reals.power": _libm("pow", 2),
    "reals.from_int": Operation((int,), float, "$r = sitofp i64 $a to double"),
    "reals.floor": Operation((float,), int, _rounded("olt", "sub")),
    "reals.ceiling": Operation((float,), int, _rounded("ogt", "add")),
    "reals.round_to_even": Operation((float,), int, _to_int("$r = call i64 @llvm.llrint.i64.f64(double $a)")),
    "characters.to_code": Operation((Char,), int, "$r = add i64 $a, 0"),
    "characters.from_code": Operation(
        (int,),
        Char,
        f"""$r.block = lshr i64 $a, 11
        $r.surrogate = icmp eq i64 $r.block, {0xD800 >> 11}
        $r.outside = icmp ugt i64 $a, {sys.maxunicode}
        $r.bad = or i1 $r.surrogate, $r.outside
        $r = add i64 $a, 0""",
    ),
    "characters.is_upper": _ascii("A", 26, bool, _IS_IN),
    "characters.is_lower": _ascii("a", 26, bool, _IS_IN),
    "characters.is_letter": _ascii("a", 26, bool, _IS_IN, mask=32),
    "characters.is_printable": _ascii(" ", 95, bool, _IS_IN),
    "characters.to_upper": _ascii("a", 26, Char, _OTHER_CASE),
    "characters.to_lower": _ascii("A", 26, Char, _OTHER_CASE),
}

SUPPORT = {
    **{
        f"@llvm.{name}.with.overflow.i64(": f"declare {{i64, i1}} @llvm.{name}.with.overflow.i64(i64, i64)"
        for name in ("sadd", "ssub")
    },
    "@llvm.fabs.f64(": "declare double @llvm.fabs.f64(double)",
    "@llvm.sqrt.f64(": "declare double @llvm.sqrt.f64(double)",
    "@llvm.llrint.i64.f64(": "declare i64 @llvm.llrint.i64.f64(double)",
    "@llvm.stacksave.p0(": "declare ptr @llvm.stacksave.p0()",
    "@power(": """\
define internal {i64, i1} @power(i64 %base, i64 %exponent) {
start:
  %negative = icmp slt i64 %exponent, 0
  br label %turn
turn:
  %b = phi i64 [%base, %start], [%b.next, %square]
  %e = phi i64 [%exponent, %start], [%e.next, %square]
  %p = phi i64 [1, %start], [%p.next, %square]
  %bad = phi i1 [%negative, %start], [%bad.next, %square]
  %odd = trunc i64 %e to i1
  %factor = select i1 %odd, i64 %b, i64 1
  %product = call {i64, i1} @llvm.smul.with.overflow.i64(i64 %p, i64 %factor)
  %p.next = extractvalue {i64, i1} %product, 0
  %over = extractvalue {i64, i1} %product, 1
  %bad.now = or i1 %bad, %over
  %e.next = lshr i64 %e, 1
  %done = icmp eq i64 %e.next, 0
  br i1 %done, label %end, label %square
square:
  %squared = call {i64, i1} @llvm.smul.with.overflow.i64(i64 %b, i64 %b)
  %b.next = extractvalue {i64, i1} %squared, 0
  %over.next = extractvalue {i64, i1} %squared, 1
  %bad.next = or i1 %bad.now, %over.next
  br label %turn
end:
  %result = insertvalue {i64, i1} %product, i1 %bad.now, 1
  ret {i64, i1} %result
}""",
    "@lcm(": """\
define internal {i64, i1} @lcm(i64 %a, i64 %b) {
  %found = call {i64, i1} @gcd(i64 %a, i64 %b)
  %common = extractvalue {i64, i1} %found, 0
  %none = icmp eq i64 %common, 0
  %divisor = select i1 %none, i64 1, i64 %common
  %x = call i64 @llvm.abs.i64(i64 %a, i1 false)
  %y = call i64 @llvm.abs.i64(i64 %b, i1 false)
  %part = udiv i64 %x, %divisor
  %product = call {i64, i1} @llvm.smul.with.overflow.i64(i64 %part, i64 %y)
  %over = extractvalue {i64, i1} %product, 1
  %signs = or i64 %x, %y
  %lowest = icmp slt i64 %signs, 0
  %bad = or i1 %over, %lowest
  %result = insertvalue {i64, i1} %product, i1 %bad, 1
  ret {i64, i1} %result
}""",
    "@gcd(": """\
define internal {i64, i1} @gcd(i64 %a, i64 %b) {
start:
  %a.size = call i64 @llvm.abs.i64(i64 %a, i1 false)
  %b.size = call i64 @llvm.abs.i64(i64 %b, i1 false)
  br label %turn
turn:
  %x = phi i64 [%a.size, %start], [%y, %divide]
  %y = phi i64 [%b.size, %start], [%rest, %divide]
  %done = icmp eq i64 %y, 0
  br i1 %done, label %end, label %divide
divide:
  %rest = urem i64 %x, %y
  br label %turn
end:
  %bad = icmp slt i64 %x, 0
  %half = insertvalue {i64, i1} poison, i64 %x, 0
  %result = insertvalue {i64, i1} %half, i1 %bad, 1
  ret {i64, i1} %result
}""",
    "@llvm.abs.i64(": "declare i64 @llvm.abs.i64(i64, i1)",
    "@llvm.smul.with.overflow.i64(": "declare {i64, i1} @llvm.smul.with.overflow.i64(i64, i64)",
}
"""What a module must also have if it holds such a call. Each needs only those after it."""
