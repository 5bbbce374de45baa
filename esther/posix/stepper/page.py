"""A trace as a self-contained HTML page.

The trace is in it as JSON with no `<`, so no text of a script can end the element, and the page's code puts text
only into text nodes. Its Content-Security-Policy lets no other code run, and nothing be fetched.
"""

from __future__ import annotations

import base64
import hashlib
from importlib import resources

from msgspec import json

from esther.posix.stepper.trace import Trace


def page(trace: Trace) -> bytes:
    folder = resources.files(__package__)
    frame, code = (folder / "page.html").read_bytes(), (folder / "page.js").read_bytes()
    frame = frame.replace(b"@DIGEST@", base64.b64encode(hashlib.sha256(code).digest())).replace(b"@CODE@", code)
    return frame.replace(b"@TRACE@", json.encode(trace).replace(b"<", b"\\u003c"))
