"""What Tab does with the completions: inserts the only one, or inserts their common prefix and shows a menu."""

from __future__ import annotations

import asyncio
import os

from prompt_toolkit.buffer import Buffer, CompletionState
from prompt_toolkit.completion import Completion
from prompt_toolkit.document import Document

from esther.compiler.diagnostics.render import visible
from esther.session.session import Session

_LONGEST_MENU = 1000
_IDLE_SECONDS = 0.1


async def prepare(session: Session) -> None:
    """Load completion's data while the prompt is idle, yielding to key presses."""
    await asyncio.sleep(_IDLE_SECONDS)
    from esther.shell.completion import preparation

    for _ in preparation(session):
        await asyncio.sleep(0)


def offer(session: Session, buffer: Buffer) -> None:
    from esther.shell.completion import complete

    text, position = buffer.text, buffer.cursor_position
    found = complete(session, text, position)
    if not found:
        return
    shared = os.path.commonprefix([text[: each.start] + each.text for each in found])  # noqa: RUF071
    is_longer = shared.startswith(text[:position]) and not shared.endswith("\\")
    if len(found) == 1 and found[0].ends_word and position == len(text):
        shared += " "
    if len(found) == 1 or is_longer:
        buffer.document, position = Document(shared + text[position:], len(shared)), len(shared)
    if len(found) > 1:
        choices = [
            Completion(each.text, each.start - position, visible(each.label), visible(each.detail))
            for each in found[:_LONGEST_MENU]
        ]
        buffer.complete_state = CompletionState(buffer.document, choices)
