"""What could be typed at a place in a line. Nothing here knows of the editor, and nothing in the line is run."""

from __future__ import annotations

import re

from esther.shell.completion.offers import Completion
from esther.shell.session import Session

__all__ = ["Completion", "complete"]


def complete(session: Session, text: str, position: int) -> list[Completion]:
    """Return the completions at a position, the best first."""
    word = re.split(r"\W", text[:position])[-1]
    names = {name for layer in session.layers() for name in layer if name.startswith(word) and name.isidentifier()}
    return [Completion(name, position - len(word), name) for name in sorted(names)]
