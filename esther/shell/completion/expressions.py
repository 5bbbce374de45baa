"""Completes in an expression: names by how well they fit, the fields of records, and types."""

from __future__ import annotations

import re
import sys
from collections import defaultdict
from functools import cache

from esther.compiler.resolve.environment import qualifiers
from esther.compiler.syntax.lexer import KEYWORDS
from esther.compiler.typecheck.type_search import MISFIT, Fit, Goal, Grade
from esther.session import modules
from esther.session.discovery import CONSTANTS, is_operator
from esther.shell.completion import strings
from esther.shell.completion.candidates import Completion, offer, truncated
from esther.shell.completion.request import Request
from esther.stdlib.manual import SYNTAX
from store.encoding.entries import class_key, type_key
from store.model import types
from store.model.notation import field_name, quote, show_scheme, show_type
from store.model.types import Row

_VARIABLE_FITS = Fit(Grade.DIRECT, -sys.maxsize), Fit(Grade.APPLIED, -sys.maxsize)
_WORD = r"(?:[^\W\d][\w`']*)?"
_NAME = re.compile(r"[\w`']*\Z")
_FIELD = re.compile(rf"(?<!\.)(?<!\b\d)\.({_WORD})\Z")
_QUALIFIED = re.compile(r"(?<![\w.])\w+\.(?:[\w`']*|[-~@#$%^?!+*<>/|&=:]+)\Z")
_UPDATE = re.compile(rf"\{{\s*([\w.]+)\s*&(?:[^{{}}]*,)?\s*(?={_WORD}\Z)")
_SPREAD = re.compile(r"[{,]\s*\.\.\.\Z")
_OPERATOR = re.compile(r"[-~@#$%^?!+*<>/|&=:]+\Z")
_IN_IMPORT = re.compile(r"^import +(?:qualified +)?(?:[^,\n]+, *)*\w*\Z", re.MULTILINE)
_AFTER_HELP = re.compile(r"^(?:help|definition) +\w+\Z", re.MULTILINE)
_IN_TYPE = re.compile(r"::(?:[^()=\n]|:==|\([^()]*\)|\((?=[^)]*\Z))*\Z|^instance\s[^=\n]*\Z|^::.*\Z", re.MULTILINE)


def complete_code(request: Request, closers: str) -> list[Completion]:
    before = request.before
    word = (_NAME.search(before) or [""])[0]
    if word[:1].isdigit() or word.startswith("'"):
        return []
    if _IN_IMPORT.search(before):
        return _modules(request, word)
    if _AFTER_HELP.search(before):
        return _topics(request, word)
    qualified = (_QUALIFIED.search(before) or [""])[0]
    if _IN_TYPE.search(re.sub(r'"(?:[^"\\]|\\.)*"', "", before)):
        return (_types(request, qualified) if qualified else []) or _types(request, word)
    imported = _names(request, qualified, None) if qualified and qualifiers(request.layers()) else []
    if imported and before.startswith(("help ", "definition ")):
        return [*imported, *_types(request, qualified)]
    if field := _FIELD.search(before):
        return fields(request, field.start(1), closers) or imported
    if imported:
        return imported
    is_spread = _SPREAD.search(before) is not None
    if before.endswith(".") and not is_spread:
        return []
    if update := _UPDATE.search(before):
        return _fields_of(request, f"{before[: update.start()]}({update[1]}.x", "", ")" + closers[1:], word)
    if not is_spread and (symbols := _OPERATOR.search(before)) and symbols[0] not in ("|>", "=", "->", "<-"):
        return _operators(request, symbols[0])
    start = len(before) - len(word)
    after = re.sub(r"^[\w`']+", "", request.after)
    goal = request.goal(before[:start] + "_", after, closers)
    names = _names(request, word, goal)
    is_path = goal is not None and goal.type == types.PATH
    literals = strings.literals(request, word, is_path=is_path)
    return [*literals, *names]


def _names(request: Request, word: str, goal: Goal | None) -> list[Completion]:
    """Among names that fit equally, variables come first, then more specific types, then names of inner layers."""
    stored = request.names(word)
    variables = {name: scheme for name, scheme in (goal.locals() if goal else ()) if name.startswith(word)}
    constants = {name: scheme for name, scheme in CONSTANTS.items() if name.startswith(word)}
    near = variables | constants
    names = [
        *variables,
        *[name for name in stored.values() if name not in near and (word or not is_operator(name))],
        *constants,
    ]
    if goal and not goal.is_free:
        fits = stored.judged(goal.fit_of_stored) | {name: goal.fit(scheme) for name, scheme in constants.items()}
        for name, scheme in variables.items():
            grade = goal.fit(scheme).grade
            fits[name] = MISFIT if grade is Grade.NONE else _VARIABLE_FITS[grade is Grade.APPLIED]
        ranks: dict[Fit, list[str]] = defaultdict(list)
        for name in names:
            ranks[fits.get(name, MISFIT)].append(name)
        names = [name for fit in sorted(ranks) for name in ranks[fit]]
    names += [keyword for keyword in KEYWORDS if word and keyword.startswith(word)]

    shown = cache(show_scheme)

    def detail(name: str) -> str:
        if name in KEYWORDS:
            return "keyword"
        scheme = near.get(name) or stored.scheme(name)
        return "cannot be read" if scheme is None else shown(scheme)

    return [offer(name, len(request.before) - len(word), name, detail(name)) for name in truncated(names)]


def _operators(request: Request, symbols: str) -> list[Completion]:
    stored = request.names(symbols)
    start = len(request.before) - len(symbols)
    return [
        offer(name, start, name, show_scheme(scheme)) for name in stored.values() if (scheme := stored.scheme(name))
    ]


def _types(request: Request, word: str) -> list[Completion]:
    start = len(request.before)
    keys = [key for prefix in (type_key(word), class_key(word)) for key in request.names(prefix).all()]
    return [offer(name, start - len(word), name, kind) for kind, _, name in [key.partition(" ") for key in keys]]


def _modules(request: Request, word: str) -> list[Completion]:
    found = modules.importable(request.session.workspace)
    return [offer(name, len(request.before) - len(word), name, "module") for name in found if name.startswith(word)]


def _topics(request: Request, word: str) -> list[Completion]:
    """Alone on a line, a page's name needs no quotes."""
    start = len(request.before) - len(word)
    syntax = [offer(name, start, name) for name in SYNTAX if name.startswith(word)]
    return [*_names(request, word, None), *_types(request, word), *syntax]


def fields(request: Request, start: int, closers: str) -> list[Completion]:
    """A field's name, which may be in quotes, is being typed from `start`."""
    typed = request.before[start:]
    after = re.sub(r'^(?:[^"\\]|\\.)*"' if typed.startswith('"') else r"^[\w`']+", "", request.after)
    return _fields_of(request, request.before[:start] + "x", after, closers, typed)


def _fields_of(request: Request, before: str, after: str, closers: str, typed: str) -> list[Completion]:
    goal = request.goal(before, after, closers)
    parameters = types.signature(goal.type)[0] if goal else []
    if not parameters or not isinstance(record := types.resolve(parameters[0]), Row):
        return []
    is_quoted, offers = typed.startswith('"'), []
    for name, type_ in record.fields:
        text = quote(name) if is_quoted else field_name(name)
        if (text if is_quoted else name).startswith(typed):
            text = text[:-1] if is_quoted and request.after.startswith('"') else text
            offers.append(offer(text, len(request.before) - len(typed), name, show_type(type_)))
    return offers
