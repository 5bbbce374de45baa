"""The runner of the kernel's tests: a request is a line of Python statements, then optional data.

The statements see `data` and `home`, and leave their answer in `result`.
"""

import os

IMPORTED_BY = os.getpid()


def run(request: bytes, home: str) -> object:
    source, _, data = request.partition(b"\0")
    scope: dict[str, object] = {"data": data, "home": home, "result": b"", "IMPORTED_BY": IMPORTED_BY}
    exec(b"import os, signal, sys, time\n" + source, scope)
    return scope["result"]
