"""Where one entry ends and the next begins: in a pipe, in a pasted block, and as lines are typed."""

from __future__ import annotations

import re
from collections.abc import Iterator

from esther.compiler.diagnostics.problems import Problem
from esther.compiler.syntax import tree
from esther.session.session import Session
from esther.system import limits

_CONTINUATION = re.compile(r"[ \t]+\S|(?:[|=)\]}]|#.*=|where\b|in\b)")
_LONE_DOCUMENT = re.compile(r"""[^'"#(<\\]*<< *['"]?(\w+)['"]?(?: [^<]*)?""")
_DANGLING = re.compile(r"(?:\|>?|&&|\\)\s*$")


def parsed(session: Session, text: str) -> tuple[tree.Item, ...] | None:
    """Return None if the text is unfinished, and no items if it is wrong."""
    try:
        with limits.room():
            return session.parse_line(text)
    except Problem as problem:
        return None if problem.is_unfinished else ()
    except Exception:  # Such as a store that cannot be read. Running the text will say so.
        return ()


def is_unfinished(session: Session, lines: list[str]) -> bool:
    return parsed(session, "\n".join(lines)) is None


def is_closed(session: Session, lines: list[str]) -> bool:
    """Whether an entry that is being typed line by line is over. An empty line ends any but a command or a string.

    Until then, more guards, alternatives or methods could follow a definition, or a block.
    """
    if _is_open(session, lines):
        return False
    if not lines[-1].strip():
        return True
    items = parsed(session, "\n".join(lines))
    if items and _is_command(session, lines):
        return True
    if not items:
        return items is not None
    opens_block = re.search(r"\b(of|do|where)\s*$", "\n".join(lines[:-1]), re.MULTILINE)
    return not opens_block and not isinstance(items[-1], tree.Declaration)


def goes_on(session: Session, lines: list[str], following: str) -> bool:
    """An entry is a line, with those after it that are indented or that cannot start one."""
    if _CONTINUATION.match(following) or _DANGLING.search(lines[-1]) or _is_in_comment(session, lines):
        return True
    if _is_open(session, lines):
        return True
    may_be_body = lines == ["{"] or following.split()[:1] in (["then"], ["do"])
    return may_be_body and not _is_command(session, lines) and _is_command(session, [*lines, following])


def _is_command(session: Session, lines: list[str]) -> bool:
    return session.vocabulary().starts_command("\n".join(lines).lstrip())


def _is_open(session: Session, lines: list[str]) -> bool:
    """Whether the lines end inside a command or a string, where the margin and empty lines mean nothing."""
    document = _LONE_DOCUMENT.fullmatch(lines[0]) if len(lines) > 1 else None
    if document and document[1] not in lines and _is_open(session, lines[:1]):
        return True  # Which saves parsing a long one again for each line.
    return _complaint(session, lines) in ("unfinished-command", "unfinished-string")


def _complaint(session: Session, lines: list[str]) -> str | None:
    """Return the code of the problem that parsing meets."""
    try:
        with limits.room():
            session.parse_line("\n".join(lines))
    except Exception as error:
        return error.headline.code if isinstance(error, Problem) else None
    return None


def is_comment(lines: list[str]) -> bool:
    return all(line.lstrip().startswith("//") for line in lines)


def documented(session: Session, comment: str, block: str) -> str:
    """Put the `//` lines that were typed just before a block on top of it, if it is more of them or a definition."""
    lines = block.split("\n")
    return comment + block if comment and (is_comment(lines) or _declares(session, lines)) else block


def _is_in_comment(session: Session, lines: list[str]) -> bool:
    """A `//` line belongs to the definition below it, as its doc."""
    text = "\n".join(lines)
    if is_comment(lines):
        return True
    return "/*" in text and parsed(session, text) is None and parsed(session, text + "*/") is not None


def split(session: Session, block: str) -> Iterator[tuple[int, str]]:
    """Yield each entry of a block, after the number of lines above it.

    Run each before taking the next, as its names decide what is a command below it. Neighbouring declarations
    are one entry, so that they may use each other.
    """
    lines, start = block.split("\n"), 0
    while start < len(lines):
        if not lines[start].strip():
            start += 1
            continue
        end = _end_of_entry(session, lines, start)
        if end < len(lines) and _declares(session, lines[start:end]):
            while end < len(lines) and _declares(session, lines[end : (further := _end_of_entry(session, lines, end))]):
                end = further
        yield start, "\n".join(lines[start:end]).rstrip("\n")
        start = end


def _end_of_entry(session: Session, lines: list[str], start: int) -> int:
    for end in range(start + 1, len(lines)):
        entry = lines[start:end]
        if lines[end].strip() and not goes_on(session, entry, lines[end]) and not is_unfinished(session, entry):
            return end
    return len(lines)


def _declares(session: Session, lines: list[str]) -> bool:
    items = parsed(session, "\n".join(lines))
    return bool(items) and all(isinstance(item, tree.Declaration) for item in items or ())
