"""Esther across real hosts on loopback: what travels, what is refused, and what happens when one is lost."""

import os
import pwd
import re
import signal
import subprocess

import pytest
from support.processes import eventually, is_running
from support.shells import ESTHER, command, esther

from famke.client import Client
from famke.config import hosts, trusted


def test_code_and_types_travel_and_output_and_errors_are_marked(shell, node):
    web = node("web1")
    shell(":: Level = Low | High Int; rank n = if (n > 2) (High n) Low")
    assert shell('on "web1" (hostName |> \\h -> (h, map rank [1, 3]))') == '("web1",[Low,High 3]) :: (String, [Level])'
    assert shell('on "web1" (pure ((+) 1)) |> \\f -> f 41') == "42 :: Int"
    noisy = shell.run("""on "web1" (do { printText "a\\nb"; $(sh -c 'echo oops >&2'); pure (1 / 0) })""")
    assert noisy == ("[web1] a\n[web1] b\n", "[web1] oops\n*** web1: Division by zero ***\n", 1)
    assert shell.run('on "web1" (raise 7 >>| pure 1)').err == "*** From web1: Exception: 7 :: Int ***\n"
    shell("share n = 100 / n; report n = 1 + share n")
    assert shell.run('on "web1" (pure (report 0))').err.splitlines() == [
        "*** web1: Division by zero ***",
        "  in `share`, at 1:15: share n = 100 / n",
        "  called from `report`, at 1:16: report n = 1 + share n",
    ]
    assert shell('catch (on "web1" (raise 7)) (\\n -> pure (n + 1))') == "8 :: Int"
    dry = esther("--dry-run", "-c", f'on "web1" (writeFile "{web.folder}/f" "x")')
    assert (dry.err, os.listdir(web.folder)) == (f"[web1] dry run: write {web.folder}/f (1 byte)\n", [])


def test_pipelines_and_channels_between_hosts_that_know_only_the_caller(shell, node):
    node("web1"), node("web2")
    assert shell('[1..] |> at "web1" (filter isOdd) |> at "web2" (map toString) |> take 2') == '["1","3"] :: [String]'
    assert shell('streamAll ["web1", "web2"] (pure [1, 2]) |> map (\\r -> r.host <+ r.item) |> sort |> join " "') == (
        '"web11 web12 web21 web22" :: String'
    )
    relay = """do
        hand <- newChannel
        reader <- spawn "web2" (do { inbox <- newChannel; send hand inbox; receive inbox |> (+) 1 })
        inbox <- receive hand
        on "web1" (send inbox 41)
        wait reader"""
    assert shell(relay) == "42 :: Int"


def test_a_lost_host_fails_alone_and_is_reached_again_after_a_restart(shell, node):
    _, lost = node("web1"), node("web2")
    shell('p <- spawn "web2" (sleep 300)')
    lost.kill()
    outcomes = shell.run('onAll ["web1", "web2"] (pure 1)')
    assert outcomes.status == 1
    assert outcomes.out.startswith('[{host = "web1", result = Ok 1},{host = "web2", result = Err (Error "')
    assert "web2" in shell.run("wait p").err
    assert shell.run('onEach ["web1", "web2"] (pure 1)').err.startswith("*** Failed on web2 ***")
    lost.start()
    assert shell('on "web2" hostName') == '"web2" :: String'


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM])
def test_remote_work_is_cancelled_with_its_caller_unless_it_is_a_job(home, node, how):
    node("web1")
    detach = 'famkeNewProcess "web1" (sleep 300) >> kept'
    work = """on "web1" (run $(sh -c 'echo $$; exec sleep 300'))"""
    with subprocess.Popen([ESTHER, "-c", detach, "-c", work], stdout=subprocess.PIPE, text=True) as caller:
        caller.stdout.readline()
        pid = int(caller.stdout.readline().removeprefix("[web1] "))
        caller.send_signal(how)
    eventually(lambda: not is_running(pid))
    assert esther("-c", "try (timeout 0.3 (monitor kept))").out.startswith('Err (Error "Timed out')
    assert esther("-c", "famkeKill kept >>| monitor kept |> isOk").out == "False :: Bool\n"


def test_a_message_that_an_action_loses_fails_the_action(shell, node):
    kernel = node("web1").process.pid
    shell("hand <- (newChannel :: IO (Channel (Channel Int)))")
    shell('spawn "web1" (newChannel >>= send hand >>| sleep 300)')
    shell("inbox <- receive hand")
    sends = f"send inbox 1; $(kill -STOP {kernel}); send inbox 2; $(kill -KILL {kernel}); pure 0"
    outcome = shell.run(f'on "localhost" (do {{ {sends} }})')
    assert (outcome.out, outcome.status) == ("", 1)
    assert "may not have arrived" in outcome.err


def test_a_message_that_is_passed_on_takes_no_code_with_it(shell, monkeypatch):
    sent, send = [], Client.send
    monkeypatch.setattr(Client, "send", lambda *arguments: (sent.append(arguments[2]), send(*arguments)))
    shell("c <- (newChannel :: IO (Channel Int))")
    shell("evaluate 7 >>= send c")
    shell("receive c >>= send c")
    shell("receiveWithin 9 c >>= \\(Just n) -> send c n")
    shell("receiveAny [c] >>= \\(_, n) -> send c n")
    assert [(parcel.data, parcel.objects) for parcel in sent] == [(sent[0].data, ())] * 4


def test_what_a_spawned_process_has_printed_comes_out_by_the_end_of_a_line(shell):
    printed = [shell('p <- spawn "localhost" (println "from afar" >>| sleep 300)')]
    eventually(lambda: printed.append(shell("1")) or "from afar" in "".join(printed))


def test_what_precedes_a_failure_is_shown_even_if_nothing_had_to_be_waited_for(home):
    command(["sh", "-c", "esther --out dyn -c '[1, 1 / 0]' > both"])
    outcome = command(["sh", "-c", "esther -c 'input :: IO [Int]' < both"])
    assert outcome == ("[1\n", "*** From the input: Division by zero ***\n", 1)


def test_a_host_that_we_call_cannot_send_back_anything_that_acts(shell, node):
    node("web1")
    shell(":: Box = Box (IO UNIT)")
    for value in [
        'touch "here"',
        "$(touch here)",
        'Box (touch "here")',
        'dynamic (touch "here")',
        '\\n -> if (n > 0) (dynamic (touch "here")) (dynamic 1)',
        "\\n -> if (n > 0) (dynamic $(touch here)) (dynamic 1)",
    ]:
        outcome = shell.run(f'on "web1" (pure [{value}]) |> length')
        assert outcome.err.startswith("*** A value from web1 is refused"), value
    assert (
        "refused"
        in shell.run(
            'catch (on "web1" (raise (touch "here"))) (\\act -> act >>| pure 1 >>= \\n -> (act :: IO UNIT))'
        ).err
    )
    assert shell('on "localhost" (pure (touch "here")) >>= id >>| exists "here"') == "True :: Bool"


def test_python_code_comes_back_only_if_we_sent_it(shell, node):
    web = node("web1")
    save = "import esther\ndef f(n: int) -> int:\n    return n + {}\nesther.save({!r}, f)"
    assert command(["python", "-c", save.format(1, "ours")]).status == 0
    assert command(["python", "-c", save.format(2, f"{web.folder}/theirs.dyn")]).status == 0
    assert shell('on "web1" (pure (ours 1, ours)) |> \\(n, f) -> f n') == "3 :: Int"
    theirs = f'on "web1" (loadTrusted "{web.folder}/theirs.dyn" :: IO (Int -> Int))'
    assert "holds Python code" in shell.run(theirs).err


def test_a_shell_on_another_host_has_its_store_and_directory(home, node):
    web = node("web1")
    lines = f"cd {web.folder}\nthere = hostName\nlet n = 2\n1 / 0\npwd\nthere |> (<+) n\n"
    assert esther("--host", "web1", "--keep-going", stdin=lines) == (
        f'there :: IO String\nn :: Int\n{web.folder}\n"2web1" :: String\n',
        "*** Division by zero ***\n",
        1,
    )
    assert (os.listdir(web.home / "home"), esther("-c", "there").status) == (["there"], 2)
    with open("script.est", "w") as file:
        file.write("Start = args >>= println >>| there >>= println >>| exit 5")
    assert esther("--host", "web1", "script.est", "a b") == ('["a b"]\nweb1\n', "", 5)
    assert esther("--host", "web1", "--type", "there").out == "IO String\n"
    assert "nowhere" in esther("--host", "nowhere", "-c", "1").err


def test_as_user_goes_through_sudo(shell, tmp_path):
    sudo = tmp_path / "bin" / "sudo"
    sudo.parent.mkdir()
    sudo.write_text(f'#!/bin/sh\necho "$1 $2 $3" > {tmp_path}/asked\nshift 3\ntest "$1" = -- && shift\nexec "$@"\n')
    sudo.chmod(0o755)
    me = pwd.getpwuid(os.getuid()).pw_name
    outcome = esther("-c", f'asUser "{me}" $(id -un)', env={"PATH": f"{sudo.parent}:{os.environ['PATH']}"})
    assert outcome == (f'["{me}"] :: [String]\n', "", 0)
    assert (tmp_path / "asked").read_text() == f"-n -u {me}\n"


def test_a_host_whose_list_is_too_long_fails_alone(shell, node):
    node("web1")
    os.environ["FAMKE_REPLY_MB"] = "1"
    shell("""long = hostName |> \\h -> [padLeft 50000 'x' (toString n) \\\\ n <- [1..60] | h == "web1"]""")
    shell('outcomes <- onAll ["web1", "localhost"] long')
    assert shell("successes outcomes") == '[("localhost",[])] :: [(String, [String])]'
    assert "The host web1 sent more than 1 MB at once" in shell.run("raiseFailures outcomes").err
    assert shell('on "web1" long |> map size |> sum') == "3000000 :: Int"


def test_a_daemon_ends_with_work_that_is_killed_by_name_but_not_with_work_that_fails(shell):
    def daemon_of(ending, then):
        start = f'famkeNewProcess "localhost" (daemon >>= send c >>| {ending} :: IO UNIT)'
        return int(shell(f"do {{ c <- newChannel; p <- {start}; n <- receive c; {then} p; pure n }}").split()[0])

    shell("""daemon = $(setsid sh -c 'sleep 300 >/dev/null 2>&1 & echo $!') |> \\said -> toInt (last said)""")
    stopped = daemon_of("sleep 300", "famkeKill")
    eventually(lambda: not is_running(stopped))
    raised = shell.run('on "localhost" (daemon >>= \\n -> getPid >>= \\p -> raise (n, p) :: IO UNIT)').err
    left, process = map(int, re.findall(r"\d+", raised)[:2])
    eventually(lambda: not os.path.exists(f"/proc/{process}"))
    for pid in left, daemon_of('abort "no"', "monitor"):
        assert is_running(pid)
        os.kill(pid, signal.SIGKILL)


DAEMON = "setsid sh -c 'sleep 300 >/dev/null 2>&1 & echo $!'"


def assert_outlives(daemon, process):
    """A family is killed before its leader is, so the leader's end settles it."""
    eventually(lambda: not os.path.exists(f"/proc/{process}"))
    assert is_running(daemon)
    os.kill(daemon, signal.SIGKILL)


@pytest.mark.parametrize(
    "line",
    [
        'on "localhost" (on "localhost" watched) |> take 2',
        'streamAll ["localhost"] watched |> map .item |> take 2',
        'runFlowOn ["localhost"] (primIO "a" (\\_ -> watched) &&& prim "b" not) True |> fst |> take 2',
        'runFlowOn ["localhost"] (primIO "a" (\\_ -> watched |> take 2 |> failing) &&& prim "b" not) True',
    ],
)
def test_a_daemon_outlives_a_stream_that_was_read_far_enough_and_a_step_that_fails(shell, line):
    shell(f"daemon = $({DAEMON}) |> last")
    shell("watched = do { d <- daemon; p <- getPid; $(sh -c 'echo $0; echo $1; exec sleep 300' {d} {p}) }")
    shell('failing said = (abort (join " " said) :: IO Int)')
    ran = shell.run(line)
    assert_outlives(*map(int, re.findall(r"\d+", ran.out + ran.err)[:2]))


def test_a_daemon_outlives_the_shell_on_a_host(home):
    said = esther("--host", "localhost", "-c", f"$({DAEMON}) |> \\d -> getPid |> \\p -> (last d, p)").out
    assert_outlives(*map(int, re.findall(r"\d+", said)))


def test_an_error_names_the_host_on_which_it_arose(shell, node):
    first, second = node("web1"), node("web2")
    hosts.add(str(first.home), "web2", hosts.parse(second.address, second.key))
    trusted.trust(str(second.home), first.key)
    for line, told in [
        ('on "web1" (on "nowhere" getPid)', 'web1: There is no host named "nowhere" on web1;'),
        ('on "web1" (on "localhost" (on "nowhere" getPid))', 'web1: There is no host named "nowhere" on web1;'),
        ("""on "web1" (on "localhost" $(sh -c 'kill -9 $PPID'))""", "web1: The process on web1 was killed"),
        ('on "web1" (on "web2" (pure (1 / 0)))', "web1: web2: Division by zero"),
        ('on "web1" (on "web2" (raise 7 >>| pure 1))', "From web1: web2: Exception: 7"),
        ('on "localhost" (on "web2" (raise 7 >>| pure 1))', "From web2: Exception: 7"),
        ('[1, 0] |> at "web1" (map ((/) 1)) |> at "web2" (map inc) |> sum', "web1: Division by zero"),
        ('[1, 1 / 0] |> at "web1" (map inc) |> sum', "Division by zero"),
    ]:
        assert shell.run(line).err.startswith(f"*** {told}")
    assert 'named "nowhere" on web1;' in esther("--host", "web1", "-c", 'on "nowhere" getPid').err


@pytest.mark.parametrize("format_", ["json", "csv"])
def test_a_table_that_is_printed_on_a_host_is_in_the_format_asked_for(home, node, format_):
    node("web1")
    table = '(printTable [{a = 1, b = "x"}])'
    here = esther("--out", format_, "-c", table)
    for line in f'on "web1" {table}', f'on "localhost" (on "web1" {table})', f'spawn "web1" {table} >>= wait':
        assert esther("--out", format_, "-c", line) == here
    assert esther("--dry-run", "--out", format_, "-c", f'on "localhost" {table}').out == here.out
