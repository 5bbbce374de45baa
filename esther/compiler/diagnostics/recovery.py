"""Going on after an error, so that one check reports every error that does not follow from another.

What is wrong is noted and skipped. A declaration that is skipped leaves its names *unknown*, and code that uses one of
them is skipped in turn, in silence.
"""

from __future__ import annotations

import re

from esther.compiler.diagnostics.problems import Note, Problem, in_order
from esther.compiler.diagnostics.source import Span

MAX_PROBLEMS = 100
_NAME = r"[^\W\d][\w`']*"
_OPERATOR = r"[-~@#$%^?!+*<>\\/|&=:.]+"
_NEEDS_IMPORT = ("undefined", "undefined-type", "undefined-class", "not-a-constructor")
_NEEDS_INSTANCE = ("no-instance", "ambiguous")


class Consequence(Problem):
    """Something uses an unknown name. It is never shown."""

    def __init__(self, name: str) -> None:
        super().__init__("undefined", None, name=name)
        self.name = name


class Errors:
    def __init__(self) -> None:
        self.unknown: set[str] = set()
        self.perhaps_defined: set[str] = set()
        """The names that a skipped part of a declaration may have been meant to define."""
        self.misspelt: set[tuple[str, Span]] = set()
        """Undefined names, each with the variable that it is taken for. The slip may be in that one."""
        self._found: dict[tuple[str, Span | None], Problem] = {}
        self._explained: set[str] = set()
        """The codes of errors that something skipped may be the cause of."""

    def __bool__(self) -> bool:
        return bool(self._found)

    def add(self, problem: Problem) -> None:
        """One too many ends the check."""
        if len(self._found) > MAX_PROBLEMS:
            raise problem
        for each in () if isinstance(problem, Consequence) else problem.all:
            if each.headline.code not in self._explained:
                self._found.setdefault((each.headline.code, each.headline.span), each)
        if len(self._found) > MAX_PROBLEMS:
            (whole := self.combined()).others[-1].notes.append(Note("too-many-errors", limit=MAX_PROBLEMS))
            raise whole

    def skip(self, text: str) -> None:
        """Do without the declaration of this text."""
        self.unknown |= declared_names(text)
        if re.match(r"(import|instance|class)\b", text):
            self._explained.update(_NEEDS_INSTANCE, _NEEDS_IMPORT if text.startswith("import") else ())

    def combined(self) -> Problem:
        """Return the first error, holding the others. They are in the order of their places in each file."""
        first, *others = in_order(list(self._found.values())[:MAX_PROBLEMS])
        for each in others:
            each.others = []
        first.others = others
        return first


def declared_names(text: str) -> set[str]:
    """Return the names that a declaration would bring in. It goes by the text, which need not parse."""
    text = re.sub(r'"(?:[^"\\\n]|\\.)*"|//.*', "", text)
    if text.startswith("::"):
        return set(re.findall(rf"(?:^::|(?<![:=])=|\|)[\s*(]*([A-Z][\w`']*|(?<=\(){_OPERATOR})", text))
    if re.match(r"class\b", text):
        return set(re.findall(rf"(?:^class|\bwhere|\n(?=.*:[:=]))[\s(]*({_NAME}|{_OPERATOR})", text))
    if re.match(r"(import|instance|module)\b", text):
        return set()
    left = re.split(r"=|::|\s[|#]\s|\n", re.sub(rf"^\(({_OPERATOR})\)", "", text), maxsplit=1)[0]
    if operator := re.match(rf"\(({_OPERATOR})\)|(?:\w+|\(.*?\))\s+(?![|=#]\s|::|=:|:==)({_OPERATOR})\s", text):
        return {operator[1] or operator[2]}
    names = re.findall(_NAME, left)
    return set(names[:1] if re.match(rf"{_NAME}|\({_NAME}\)", text) else filter(lambda name: name[0].islower(), names))
