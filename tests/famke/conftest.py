import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path

import pytest
import zmq
from support.famke_mocks import Mock
from support.famke_sites import Site

from famke.config import hosts, keys


@pytest.fixture
def new_site(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> Iterator[Callable[..., Site]]:
    """Makes fresh homes, whose kernels and callers are ended afterwards."""
    with ExitStack() as cleanup:

        def make(name: str, *prefix: str) -> Site:
            site = Site(tmp_path / name, prefix)
            cleanup.callback(site.close)
            return site

        sockets = cleanup.enter_context(tempfile.TemporaryDirectory(prefix="famke-test-", dir="/tmp"))
        monkeypatch.setenv("FAMKE_RUNTIME_DIR", sockets)
        for setting in ("FAMKE_IDLE_SECONDS", "FAMKE_TIMEOUT_SECONDS", "FAMKE_REPLY_MB"):
            monkeypatch.delenv(setting, raising=False)
        yield make


@pytest.fixture
def site(new_site: Callable[..., Site]) -> Site:
    return new_site("here")


@pytest.fixture
def new_host(site: Site, new_site: Callable[..., Site]) -> Callable[[str], Site]:
    """Makes hosts on loopback that `site` can call."""

    def make(name: str) -> Site:
        host = new_site(name)
        host.serve()
        site.befriend(host)
        return host

    return make


@pytest.fixture
def web(new_host: Callable[[str], Site]) -> Site:
    return new_host("web")


@pytest.fixture
def context() -> Iterator[zmq.Context]:
    context = zmq.Context()
    yield context
    context.destroy(linger=0)


@pytest.fixture
def callee(site: Site, new_site: Callable[..., Site], context: zmq.Context) -> Mock:
    """A mock that `site` knows as the host "mock"."""
    public, secret = keys.own_pair(str(new_site("mock").home))
    server = context.socket(zmq.DEALER)
    server.curve_server, server.curve_secretkey = True, secret
    port = server.bind_to_random_port("tcp://127.0.0.1")
    hosts.add(str(site.home), "mock", hosts.TcpHost("127.0.0.1", port, public.hex()))
    return Mock(server)
