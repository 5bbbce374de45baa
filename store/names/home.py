"""Where the store is."""

import os


def default_home() -> str:
    """Return `$ESTHER_HOME`, or else `esther` in the user's data folder, as an absolute path."""
    data = os.environ.get("XDG_DATA_HOME") or os.path.expanduser("~/.local/share")
    return os.path.abspath(os.environ.get("ESTHER_HOME") or os.path.join(data, "esther"))
