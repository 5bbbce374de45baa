import tempfile
from collections.abc import Iterator
from pathlib import Path

import pytest
from famke_test_site import Site

from famke import control


@pytest.fixture
def site(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> Iterator[Site]:
    """A fresh home, whose kernel and callers are ended afterwards."""
    home = tmp_path / "home"
    home.mkdir()
    with tempfile.TemporaryDirectory(prefix="famke-test-", dir="/tmp") as sockets:
        monkeypatch.setenv("ESTHER_HOME", str(home))
        monkeypatch.setenv("FAMKE_RUNTIME_DIR", sockets)
        monkeypatch.delenv("FAMKE_IDLE_SECONDS", raising=False)
        monkeypatch.delenv("FAMKE_TIMEOUT_SECONDS", raising=False)
        site = Site(home, Path(sockets))
        yield site
        for caller in site.callers:
            with caller:
                caller.kill()
        monkeypatch.setenv("FAMKE_RUNTIME_DIR", sockets)
        monkeypatch.delenv("FAMKE_TIMEOUT_SECONDS", raising=False)
        control.stop(str(home))
