"""`echo` and `printf`. Widths and precisions count bytes, and integers have 64 bits, as in C."""

from __future__ import annotations

import math
import re
from functools import lru_cache

from esther.posix.builtins.flags import options_of
from esther.posix.errors import FAILED, ShellError, UsageError
from esther.posix.state import Shell
from esther.posix.syntax import escapes, quoting
from esther.posix.syntax.tree import POSIX
from esther.system import files

_PIECE = re.compile(
    r"(?P<text>[^%]+)|%(?:(?P<place>[1-9][0-9]{0,8})\$)?(?P<flags>[-+ #0']*)(?P<width>\*|[0-9]*)"
    r"(?:\.(?P<precision>\*|[0-9]*))?(?:hh|ll|[hlLjzt])?(?:\((?P<time>[^)]*)\)(?=T))?(?P<conversion>.?)",
    re.DOTALL,
)
_INTEGER = re.compile(r"\s*([-+]?)(?:0[xX]([0-9a-fA-F]+)|(0[0-7]*)|([0-9]+))", re.ASCII)
_REAL = r"""(?aix) \s* [-+]? (?:
    (0x (?: [0-9a-f]+ \.? [0-9a-f]* | \. [0-9a-f]+ ) (?: p [-+]? \d+ )? )
    | (?: \d+ \.? \d* | \. \d+ ) (?: e [-+]? \d+ )?
    | inf (?: inity )? | nan )"""
_WIDTH_LIMIT = 100_000_000


def echo(shell: Shell, arguments: list[str]) -> int:
    """Backslashes are escapes, as XSI has it, and the only option is a first `-n`."""
    ends_line = not arguments or arguments[0] != "-n"
    text, is_cut = escapes.in_echo(" ".join(arguments if ends_line else arguments[1:]))
    shell.write(text + "\n" if ends_line and not is_cut else text)
    return 0


def bash_echo(shell: Shell, arguments: list[str]) -> int:
    """Backslashes are text unless `-e` is given. A word with any other letter than `neE` is no option."""
    flags, start = "", 0
    for word in arguments:
        if word[:1] != "-" or word == "-" or word[1:].strip("neE"):
            break
        flags, start = flags + word, start + 1
    text, is_cut = " ".join(arguments[start:]), False
    if flags.rfind("e") > flags.rfind("E"):
        text, is_cut = escapes.in_echo(text, escapes.BASH_ECHO)
    shell.write(text if is_cut or "n" in flags else text + "\n")
    return 0


def printf(shell: Shell, arguments: list[str]) -> int:
    flags: dict[str, str] = {}
    if not arguments or arguments[0][:1] != "-":
        pass
    elif shell.dialect is not POSIX:
        flags, arguments = options_of("printf", arguments, shell.dialect)
    elif arguments[:1] == ["--"]:
        arguments = arguments[1:]
    elif arguments[0] != "-":
        raise UsageError(f"{arguments[0][:2]}: unknown option (put -- before a format that starts with -)")
    if not arguments:
        raise UsageError("needs a format")
    formatter = _Formatter(shell, arguments[1:])
    try:
        formatter.run(arguments[0])
    finally:
        if "v" in flags:
            from esther.posix.expansion import assignments

            assignments.assign_to(shell, flags["v"], "".join(formatter.output).partition("\0")[0])
        else:
            shell.write("".join(formatter.output))
    return formatter.status


class _Formatter:
    """An invalid number is reported, and its valid prefix is used."""

    def __init__(self, shell: Shell, operands: list[str]) -> None:
        self.output: list[str] = []
        self.status = 0
        self._shell, self._is_bash = shell, shell.dialect is not POSIX
        self._operands = operands
        self._next = 0
        self._is_cut = False

    def run(self, template: str) -> None:
        """Use the format as often as it takes to use up the operands."""
        pieces, output = _pieces(template, self._is_bash), self.output
        while True:
            start = end = self._next
            for piece in pieces:
                if isinstance(piece, str):
                    output.append(piece)
                    continue
                if piece["place"]:
                    self._next = start + int(piece["place"]) - 1
                output.append(self._convert(piece))
                end = end if end > self._next else self._next
                if self._is_cut:
                    return
            if end == start or end >= len(self._operands):
                return
            self._next = end

    def _convert(self, directive: re.Match[str]) -> str:
        if directive[0] == "%s":
            return self._operand()
        if directive[0] == "%d":
            return str(self._integer(is_signed=True))
        flags, conversion = directive["flags"], directive["conversion"]
        is_time = directive["time"] is not None
        if not conversion or conversion not in "sbcdiouxXaAeEfFgG" + ("qQ" + "T" * is_time) * self._is_bash:
            raise (ShellError if self._is_bash else UsageError)(f"{directive[0]}: unknown conversion")
        width = self._size(directive["width"])
        if width < 0:
            flags, width = flags + "-", -width
        precision = None if directive["precision"] is None else self._size(directive["precision"])
        if precision is not None and precision < 0:
            precision = None
        if is_time:
            prefix, body, takes_zeros = "", self._time(directive["time"] or "%X")[:precision], False
        elif conversion in "sbcqQ":
            prefix, body, takes_zeros = "", self._text(conversion, precision), False
        elif conversion in "diouxX":
            prefix, body = _show_integer(self._integer(is_signed=conversion in "di"), conversion, flags, precision)
            takes_zeros = precision is None
        else:
            number = self._real()
            (prefix, body), takes_zeros = _show_real(number, conversion, flags, precision), math.isfinite(number)
        padding = width - len(prefix) - len(files.encode(body))
        if "-" in flags:
            return prefix + body + " " * padding
        return prefix + "0" * padding + body if "0" in flags and takes_zeros else " " * padding + prefix + body

    def _operand(self) -> str:
        self._next += 1
        return self._operands[self._next - 1] if self._next <= len(self._operands) else ""

    def _size(self, written: str) -> int:
        size = self._integer(is_signed=True) if written == "*" else int(written.lstrip("0")[:20] or 0)
        if abs(size) > _WIDTH_LIMIT:
            raise UsageError(f"a width or precision may be at most {_WIDTH_LIMIT}")
        return size

    def _text(self, conversion: str, precision: int | None) -> str:
        text = self._operand()
        if conversion == "b":
            text, self._is_cut = escapes.in_echo(text, escapes.BASH_OPERAND if self._is_bash else escapes.ECHO)
        elif conversion == "q":
            text = quoting.backslashed(text)
        elif conversion == "Q":
            return quoting.backslashed(text[:precision])
        return files.decode(files.encode(text or "\0")[:1] if conversion == "c" else files.encode(text)[:precision])

    def _time(self, form: str) -> str:
        """The operand is in seconds since 1970. Without one, or for -1, the time is now."""
        from datetime import datetime
        from zoneinfo import ZoneInfo

        seconds = self._integer(is_signed=True) if self._next < len(self._operands) else -1
        if seconds == -2:
            raise ShellError("-2, for the time at which the shell began, is not supported")
        seconds = self._shell.system.processes.now() // 10**9 if seconds == -1 else seconds
        zone = self._shell.environment().get("TZ")
        try:
            time = datetime.fromtimestamp(seconds).astimezone(ZoneInfo(zone.lstrip(":")) if zone else None)
        except (KeyError, ValueError, OverflowError):
            raise ShellError(f"cannot show the time {seconds}{f' in the zone {zone}' if zone else ''}") from None
        return time.strftime(re.sub("%.", lambda code: str(seconds) if code[0] == "%s" else code[0], form))

    def _integer(self, *, is_signed: bool) -> int:
        text = self._operand()
        if text.isdigit() and text.isascii() and text[0] != "0" and len(text) < 19:
            return int(text)
        if text.startswith(("'", '"')):
            return _code(text[1:])
        found = self._number(text, _INTEGER)
        if found is None:
            return 0
        sign, hexadecimal, octal, decimal = found.groups()
        number = int(hexadecimal, 16) if hexadecimal else int(octal, 8) if octal else int(decimal[:30])
        number = -number if sign == "-" else number
        lowest, highest = (-(2**63), 2**63 - 1) if is_signed else (1 - 2**64, 2**64 - 1)
        if not lowest <= number <= highest:
            self._report(text, "out of range")
            number = lowest if is_signed and number < 0 else highest
        return number if is_signed else number % 2**64

    def _real(self) -> float:
        text = self._operand()
        if text.startswith(("'", '"')):
            return _code(text[1:])
        found = self._number(text, re.compile(_REAL))
        if found is None:
            return 0
        try:
            number = float.fromhex(found[0]) if found[1] else float(found[0])
        except OverflowError:
            number = -math.inf if text.lstrip().startswith("-") else math.inf
        if math.isinf(number) and "inf" not in text.lower():
            self._report(text, "out of range")
        return number

    def _number(self, text: str, form: re.Pattern[str]) -> re.Match[str] | None:
        found = form.match(text)
        if text and (found is None or found.end() < len(text)):
            self._report(text, "only its start is a number" if found else "not a number")
        return found

    def _report(self, text: str, cause: str) -> None:
        self._shell.warn(f"printf: {text}: {cause}")
        self.status = FAILED


@lru_cache(maxsize=64)
def _pieces(template: str, is_bash: bool) -> list[str | re.Match[str]]:
    """Return a format's texts, and its directives."""
    form = escapes.BASH_FORMAT if is_bash else escapes.FORMAT
    return [
        escapes.in_format(piece[0], form) if piece["text"] else "%" if piece[0] == "%%" else piece
        for piece in _PIECE.finditer(template)
    ]


def _code(text: str) -> int:
    data = files.encode(text[:1])
    return ord(text[0]) if len(data) > 1 else int.from_bytes(data)


def _sign(is_negative: bool, flags: str) -> str:
    return "-" if is_negative else "+" if "+" in flags else " " if " " in flags else ""


def _show_integer(number: int, conversion: str, flags: str, precision: int | None) -> tuple[str, str]:
    """Return the sign or base prefix, which goes before any zero padding, and the digits."""
    digits = format(abs(number), conversion if conversion in "oxX" else "d")
    if precision is not None:
        digits = digits.lstrip("0").zfill(precision)
    if conversion in "di":
        return _sign(number < 0, flags), digits
    if "#" in flags and conversion == "o" and not digits.startswith("0"):
        return "0", digits
    return "0" + conversion if "#" in flags and conversion in "xX" and number else "", digits


def _show_real(number: float, conversion: str, flags: str, precision: int | None) -> tuple[str, str]:
    sign, point = _sign(math.copysign(1, number) < 0, flags), "#" * ("#" in flags)
    if not math.isfinite(number):
        return sign, format(abs(number), "F" if conversion.isupper() else "f")
    if conversion not in "aA":
        return sign, format(float(abs(number)), f"{point}.{6 if precision is None else precision}{conversion}")
    mantissa, exponent = float(abs(number)).hex()[2:].split("p")
    digits = mantissa.replace(".", "").ljust(14, "0")
    if precision is None:
        digits = digits[0] + digits[1:].rstrip("0")
    elif precision < 13:
        digits = f"{round(int(digits, 16) / 16 ** (13 - precision)):0{precision + 1}x}"
    fraction = digits[1:].ljust(precision or 0, "0")
    body = f"{digits[0]}{'.' if fraction or point else ''}{fraction}p{exponent}"
    return (sign + "0x", body) if conversion == "a" else (sign + "0X", body.upper())
