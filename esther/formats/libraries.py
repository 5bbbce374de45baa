"""The libraries of binary formats. They are imported on need, and are not sent to a host that has no Esther."""

from __future__ import annotations

import sys
from importlib import import_module
from typing import Any

from famke.config.installation import shipped_runner
from store.model.values import failure


def required(module: str, package: str, purpose: str) -> Any:
    try:
        return import_module(module)
    except ImportError as error:
        if shipped_runner():
            cause = "which is not sent to a host\ninstall Esther and it there, or `pull` the file"
        elif error.name == module.partition(".")[0]:
            cause = f"which is not installed\nrun {sys.executable} -m pip install {package}"
        else:
            cause = f"which cannot be loaded: {error}"
        raise failure("data", f"{purpose} needs {package}, {cause}") from None
