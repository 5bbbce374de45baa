"""The library's request-and-reply server, and the freeing of channels."""

import subprocess

import psutil
import pytest
from support.processes import eventually
from support.shells import ESTHER, esther

from famke.admin import control

HANDLER = """handle word
    | word == "fail" = abort "no such word"
    | word == "hold" = touch "held" >>| run $(sh -c "until rm go 2>/dev/null; do sleep 0.02; done") >>| pure 0
    = pure (size word)"""


def ask(word):
    return f'(sendRequest "web1" "sizes" "{word}" :: IO Int)'


@pytest.fixture
def web1(shell, node):
    host = node("web1")
    shell(HANDLER)
    shell('server <- famkeNewProcess "web1" (serveRequests "sizes" handle)')
    assert shell(f"retryEvery 0.05 600 {ask('ab')}") == "2 :: Int"
    return host


def test_the_server_outlives_a_client_that_times_out_and_a_handler_that_fails(shell, web1):
    assert "Timed out" in shell.run(f"timeout 0.2 {ask('hold')}").err
    (web1.folder / "go").touch()
    assert shell(f"try {ask('fail')}") == 'Err (Error "web1: no such word") :: Result Int'
    assert shell(ask("abc")) == "3 :: Int"


@pytest.mark.parametrize("with_kernel", [False, True])
def test_the_server_outlives_a_client_that_is_killed(home, web1, with_kernel):
    with subprocess.Popen([ESTHER, "-c", ask("hold")]) as client:
        eventually((web1.folder / "held").exists)
        client.kill()
    if with_kernel:
        control.stop(str(home))
    (web1.folder / "go").touch()
    assert esther("-c", ask("abc")) == ("3 :: Int\n", "", 0)


def test_a_client_hears_that_the_server_has_ended(shell, web1):
    with subprocess.Popen([ESTHER, "-c", ask("hold")], stderr=subprocess.PIPE, text=True) as client:
        eventually((web1.folder / "held").exists)
        shell("famkeKill server")
        assert "the process that made it has ended" in client.communicate(timeout=60)[1]
    assert client.returncode == 1


def test_what_waits_in_a_channel_that_nothing_holds_is_dropped(shell, home):
    def kernel_megabytes():
        shell("mapM_ (\\n -> do { c <- newChannel; s <- evaluate (text +++ toString n); send c s }) [1..400]")
        return psutil.Process(control.statuses(str(home))[0][0].pid).memory_info().rss / 1e6

    shell('text <- pure (join "" (repeatn 10000 "0123456789"))')
    before = kernel_megabytes()
    assert kernel_megabytes() < before + 10


@pytest.mark.parametrize(
    ("keep", "find"),
    [
        ("send hand c", "receive hand"),
        ('publish "kept" c', 'connect "localhost" "kept"'),
        ('save "kept.dyn" c', 'load "kept.dyn"'),
    ],
)
def test_a_channel_that_is_held_elsewhere_keeps_its_messages(shell, keep, find):
    shell("hand <- (newChannel :: IO (Channel (Channel Int)))")
    shell(f"do {{ c <- newChannel; send c 7; {keep} }}")
    shell("mapM_ (\\n -> newChannel >>= \\c -> send c n) [1..3]")
    assert shell(f"({find} :: IO (Channel Int)) >>= receiveWithin 0") == "Just 7 :: Maybe Int"
