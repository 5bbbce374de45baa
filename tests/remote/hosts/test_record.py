"""What Esther's ways of using a host leave in its record."""

import getpass
import os
import signal
import subprocess

from support.processes import eventually
from support.shells import ESTHER, esther

from famke.admin import control
from famke.config import keys, trusted
from famke.config.log_files import Reader
from famke.config.rights import Rights


def entries(host, *events):
    return [entry for entry in Reader(str(host.home)).read() if entry.event in events]


def recorded(shell, host, line, runs=1):
    """Run a line, and return its entries once all its runs have ended."""
    reader = Reader(str(host.home))
    list(reader.read())
    shell.run(line)
    found = []
    eventually(lambda: found.extend(reader.read()) or sum(entry.event == "end" for entry in found) >= runs)
    return found


def texts(found, event):
    return [entry.text for entry in found if entry.event == event]


def test_each_request_has_its_line_its_hash_and_its_outcome(shell, node):
    web = node("web1")
    with open("page", "w") as page:
        page.write("text")
    cases = {
        'on "web1" (pure 1)': ("ok", ""),
        """try (on "web1" $(sh -c 'exit 3'))""": ("failed", "status 3"),
        'on "web1" (exit 4 :: IO Int)': ("failed", "4"),
        'spawn "web1" (readFile "absent") >>= wait': ("failed", "No such file"),
        'startJob "web1" "nap" (pure 1)': ("ok", ""),
        '[1, 2] |> at "web1" (map (\\n -> n / 0))': ("failed", "zero"),
        'runFlowOn ["web1"] (prim "halve" (map (\\n -> n / 0))) [1, 2]': ("failed", "zero"),
        'push "web1" "page" "page"': ("ok", ""),
        'pull "web1" "absent" "here"': ("failed", "absent"),
    }
    for line, (outcome, reason) in cases.items():
        start, code, *_, end = recorded(shell, web, line)
        assert (start.claimed_line, code.event, end.outcome) == (line, "code", outcome)
        assert reason in end.text and start.id == code.id == end.id

    one, again, two = [texts(recorded(shell, web, f'on "web1" (pure {n})'), "code") for n in (1, 1, 2)]
    assert one == again != two
    outer, inner = [e for e in recorded(shell, web, 'on "web1" (on "localhost" (pure 1))', 2) if e.event == "start"]
    assert inner.parent == outer.id and inner.claimed_line == outer.claimed_line
    shell('on "localhost" (pure 1)')
    assert not any(Reader(os.environ["ESTHER_HOME"]).read())


def test_a_dry_run_that_makes_the_first_call_does_not_lend_its_line_to_later_ones(shell, node):
    web = node("web1")
    for line in 'dryRun (on "web1" (touch "made"))', 'on "web1" (touch "made")':
        assert recorded(shell, web, line)[0].claimed_line == line


def test_each_line_of_a_hosts_shell_is_recorded_with_its_result(node):
    web = node("web1")
    assert esther("--host", "web1", "-c", "1 + 1", "-c", 'readFile "absent"').status == 1
    eventually(lambda: len(entries(web, "result")) == 2)
    found = [entry.text for entry in entries(web, "line", "error", "result")]
    assert found[:3] == ["1 + 1", "ok", 'readFile "absent"'] and "No such file" in found[3] and found[4] == "status 1"


def test_an_action_whose_caller_is_lost_is_followed_to_its_end(node):
    web = node("web1")
    line = """on "web1" $(sh -c 'touch begun; while [ ! -e go ]; do sleep 0.05; done')"""
    with subprocess.Popen([ESTHER, "-c", line], stdin=subprocess.DEVNULL, stderr=subprocess.DEVNULL):
        eventually((web.folder / "begun").exists)
        [(status, _)] = control.statuses(os.environ["ESTHER_HOME"])
        os.kill(status.pid, signal.SIGKILL)
    eventually(lambda: entries(web, "job"))
    (web.folder / "go").touch()
    eventually(lambda: entries(web, "end"))
    assert [entry.outcome for entry in entries(web, "end")] == ["ok"]


def test_a_bare_host_records_the_ssh_user_and_address(shell, bare_host):
    start, *_ = recorded(shell, bare_host("web"), 'on "web" (pure 1)')
    assert (start.name, start.key, start.address) == (getpass.getuser(), "ssh", "127.0.0.1")


def test_a_limited_keys_programs_files_and_refusals_are_recorded_but_out_of_its_reach(shell, node):
    web = node("web1")
    rights = Rights(write=(str(web.home.parent),), run=(os.path.realpath("/bin") + "/cat",))
    trusted.trust(str(web.home), keys.own_pair(os.environ["ESTHER_HOME"])[0].hex(), "ana", rights)
    found = recorded(shell, web, 'on "web1" (writeFile "a" "1" >>| $(/bin/cat a | /bin/cat -n) >>= evaluate)')
    assert sorted(text.split("/")[-1] for text in texts(found, "program")) == ["cat -n", "cat a"]
    assert any(text.endswith(str(web.folder / "a")) for text in texts(found, "file"))
    [file] = (web.home / "famke/log").glob("*.jsonl")
    for action in f'rm "{file}"', f'readFile "{file}"', "$(touch b)":
        found = recorded(shell, web, f'on "web1" ({action})')
        assert "ana" in texts(found, "refusal")[0] and found[-1].outcome == "failed"


def test_what_forks_do_is_recorded(shell, node):
    web = node("web1")
    found = recorded(shell, web, 'on "web1" $( (seq 1; seq 2 > made) | cat; seq $(seq 3 3) )')
    assert sorted(text.split("/")[-1] for text in texts(found, "program")) == [
        "cat",
        "seq 1",
        "seq 2",
        "seq 3",
        "seq 3 3",
    ]
    assert texts(found, "file") == [f"write {web.folder}/made"]
