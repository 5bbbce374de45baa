"""Tab completion for the typed shell. It does not depend on the editor, and runs nothing in the line."""

from __future__ import annotations

import re
from collections.abc import Iterator
from functools import partial

from esther.compiler.diagnostics.problems import Problem
from esther.compiler.syntax.bare_commands import TAKE_FILES, Owner
from esther.session.session import Session
from esther.shell.completion.candidates import Completion, offer, truncated
from esther.shell.completion.commands import complete_word, programs
from esther.shell.completion.cursor_context import Code, CursorContext, String, Words, context_at
from esther.shell.completion.expressions import complete_code, fields
from esther.shell.completion.paths import escaped
from esther.shell.completion.request import Request, cached_folders
from esther.shell.completion.strings import complete_string
from esther.system import limits
from store.errors import StoreError

__all__ = ["Completion", "complete", "complete_expression", "preparation"]

_HEADERS_A_STEP = 50


def complete(session: Session, text: str, position: int) -> list[Completion]:
    """Return the completions at a position, the best first."""
    request = Request(session, text[:position], text[position:])
    try:
        with limits.room():
            offers = _offers(request)
    except (StoreError, RecursionError):
        return []
    distinct: dict[tuple[int, str], Completion] = {}
    for each in offers:
        distinct.setdefault((each.start, each.text), each)
    return list(distinct.values())


def preparation(session: Session) -> Iterator[None]:
    """Load the types that ranking needs, in short steps, while the prompt is idle. It may be stopped at any step."""
    catalogue = session.workspace.catalogue
    for folder in cached_folders(session):
        listing = catalogue.listing(folder)
        for number, key in enumerate(listing.unread()):
            if number % _HEADERS_A_STEP == 0:
                yield
            listing.read(key)
        session.workspace.write_store(partial(catalogue.save, folder))


def _offers(request: Request) -> list[Completion]:
    context = _context(request, "")
    if isinstance(context.region, Words) and context.region.quote == '"' and not request.after.startswith('"'):
        context = _context(request, '"')  # `rm "a` would be an expression if its quote were closed.
    match context.region:
        case Words() as words:
            return _in_command(request, words, context.closers)
        case Code(stage=int(stage)) if re.fullmatch(r"[\w./~][\w./~+-]*", request.before[stage:]):
            return _first_word(request, stage)
        case Code():
            own = _as_invocation(request, context.region)
            is_word = bool(own) and re.search(r"\s(?:-|\S*/)\S*\Z", request.before) is not None
            return (
                own if is_word else complete_code(request, context.closers) + _as_command(request, context.region) + own
            )
    return complete_expression(request, context)


def complete_expression(request: Request, context: CursorContext) -> list[Completion]:
    """Complete what is no part of a command."""
    match context.region:
        case String(start) as string:
            is_field = request.before[:start].endswith('."')
            return fields(request, start - 1, context.closers) if is_field else complete_string(request, string)
        case Code():
            return complete_code(request, context.closers)
    return []


def _context(request: Request, closer: str) -> CursorContext:
    text = request.before + closer + request.after
    return context_at(text, len(request.before), partial(request.vocabulary.starts_command, text), request.expand)


def _first_word(request: Request, stage: int) -> list[Completion]:
    """A stage's first word may yet become a name or a program."""
    word = request.before[stage:]
    if "/" in word or word == "~":
        return complete_word(request, Words("", stage, stage, value=word))
    names = [] if re.search("[+-]", word) else complete_code(request, "")
    return names + [offer(escaped(name), stage, name, "program") for name in truncated(programs(request, word))]


def _in_command(request: Request, words: Words, closers: str) -> list[Completion]:
    written = request.before[words.start :]
    if words.stage == words.start and re.fullmatch(r"\w[\w.+-]*", written):
        return _first_word(request, words.start)
    offers = complete_word(request, words)
    first = request.before[words.stage :].split()[0] if words.stage is not None and words.earlier else ""
    is_ambiguous = first not in TAKE_FILES and request.vocabulary.owner(first) is Owner.LIBRARY
    if is_ambiguous and re.fullmatch(r"\w*", written) and not any(map(_is_option, words.earlier)):
        names = complete_code(request, closers)  # `sort x` is a command only while `x` is no name.
        return names + offers if not written else offers + names
    return offers


def _is_option(word: str | None) -> bool:
    return word is not None and word.startswith("-")


def _as_invocation(request: Request, code: Code) -> list[Completion]:
    """After a function of the user's own, offer its options, and the choices or files that its type asks for."""
    stage = request.before[code.stage :] if code.stage is not None else ""
    if not re.fullmatch(r"\w+ [\w./~=* +-]*", stage):
        return []
    (name, *earlier), typed = stage.rpartition(" ")[0].split(), stage.rpartition(" ")[2]
    if request.vocabulary.owner(name) is not Owner.USER or "=" in earlier:
        return []
    from esther.session import invocations

    try:
        with request.reading() as environment:
            line = invocations.line_of(request.session.workspace, environment, invocations.name_of(name))
    except Problem:
        return []
    start, field = len(request.before) - len(typed), line.next_field(earlier)
    if found := line.completions(earlier, typed):
        return [offer(word, start, word, text, ends_word=True) for word, text in found.items()]
    is_file = field is not None and (field.parser.label == "path" or (field.parser.label == "text" and "/" in typed))
    return complete_word(request, Words("", start, value=typed, is_target=True)) if is_file else []


def _as_command(request: Request, code: Code) -> list[Completion]:
    """`sort -` and `sort e` are expressions so far, but an option or a file would make commands of them."""
    found = re.fullmatch(r"(\w+) +(-*|[\w.]+)", request.before[code.stage :]) if code.stage is not None else None
    if not found or code.stage is None or not request.vocabulary.is_program(found[1]):
        return []
    if request.vocabulary.owner(found[1]) is Owner.USER or (code.stage and not found[2].startswith("-")):
        return []
    return complete_word(request, Words("", code.stage + found.start(2), code.stage, [found[1]], found[2]))
