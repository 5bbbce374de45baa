"""Each test that asks for it gets a store of its own, with the library installed, and an empty working folder."""

import os
import signal
from contextlib import closing

import pytest
from hypothesis import settings
from support.bare_hosts import BareHosts
from support.nodes import Node
from support.shells import Shell, esther
from support.stores import Stores

import famke.admin.control
from esther.compiler.verifier.objects import Verifier
from esther.compiler.verifier.types import RefersToUntyped, Rejected
from esther.compiler.verifier.wording import worded
from store.encoding import secrets

settings.register_profile("seeded", derandomize=True, database=None, deadline=None, max_examples=200)
settings.load_profile("seeded")
signal.signal(signal.SIGINT, signal.default_int_handler)  # A run in the background would pass on ignoring it.
os.environ.pop("PYTEST_ADDOPTS", None)  # It is for this run, not for those that tests start.


def pytest_addoption(parser):
    parser.addoption("--update-transcripts", action="store_true", help="rewrite expected output, but no exit status")


@pytest.fixture(scope="session", autouse=True)
def away_from_the_real_store(tmp_path_factory):
    """What does not ask for `home`, or unsets its variable, gets a store that belongs to this run."""
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("ESTHER_HOME", raising=False)
        patch.setenv("XDG_DATA_HOME", str(tmp_path_factory.mktemp("data")))
        yield


@pytest.fixture(autouse=True)
def untyped(monkeypatch):
    """All code that a test compiles in this process must verify. One that expects otherwise empties this list."""
    causes = []

    def note(_, made, cause):
        if not isinstance(cause, RefersToUntyped):
            causes.append(
                f"{worded(cause) if isinstance(cause, Rejected) else cause}: {made.reader(made.kind).texts()}"
            )

    monkeypatch.setattr(Verifier, "on_untyped", note)
    yield causes
    assert causes == []


@pytest.fixture(autouse=True)
def no_earlier_secrets():
    """A process scrubs its secrets for as long as it lives, which would change the errors of later tests."""
    yield
    secrets.SECRETS.clear()
    secrets._by_data.clear()
    secrets.SCRUBBER.__dict__ = {"lines": set()}


@pytest.fixture(scope="session")
def template_store(tmp_path_factory):
    home = tmp_path_factory.mktemp("template") / "store"
    outcome = esther("-c", "1", env={"ESTHER_HOME": str(home)})
    assert outcome == ("1 :: Int\n", "", 0)
    return home


@pytest.fixture(scope="session")
def stores(template_store):
    return Stores(template_store)


@pytest.fixture
def home(stores, tmp_path, monkeypatch):
    store, work = tmp_path.resolve() / "store", tmp_path.resolve() / "work"
    work.mkdir()
    monkeypatch.chdir(work)
    environment = dict(os.environ)
    os.environ.update(ESTHER_HOME=str(store), TRANSCRIPT_FOLDER=str(work), PWD=str(work), ESTHER_STARTUP="")
    os.environ["TEST_FIXTURES"] = os.path.join(os.path.dirname(__file__), "fixtures")
    for name in "ESTHER_DEBUG", "ESTHER_KEYS", "ESTHER_PATH", "VISUAL":
        os.environ.pop(name, None)
    with stores.lend(store):
        yield store
        os.environ.clear()
        os.environ.update(environment)
        famke.admin.control.stop(str(store))


@pytest.fixture
def shell(home):
    made = Shell()
    yield made
    made.session.workspace.close()


@pytest.fixture
def node(home, tmp_path):
    """Gives a function that starts a host of some name."""
    started = []

    def start(name):
        started.append(Node(name, tmp_path.resolve()))
        return started[-1]

    yield start
    for each in started:
        each.stop()


@pytest.fixture
def bare_host(home, tmp_path):
    """Gives a function that starts an ssh host of some name, with no Esther on it."""
    with closing(BareHosts(tmp_path.resolve())) as hosts:
        yield hosts
