"""Hosts that have only an alias in the ssh config, and no Python: a real sshd on loopback."""

import os
import shutil
import signal
import subprocess

import pytest
from support.jobs import Prompt
from support.processes import eventually, is_running
from support.shells import ESTHER
from support.terminal import ctrl

from esther.remote.hosts import plain_ssh
from esther.remote.hosts.plain_script import PlainScript
from store.model.values import Raised


@pytest.fixture
def web(bare_host):
    host = bare_host("web1")
    host.without_python()
    (host.programs / "grep").symlink_to(shutil.which("grep"))
    host.login(f"PATH={host.programs}; printf 'Welcome'; echo 'no mail' >&2")
    return host


def test_a_command_runs_and_anything_else_says_what_is_missing(shell, web):
    odd = '"it\'s \\\\n $HOME `id` *\\n; x"'
    assert shell.run(f'on "web1" $(echo {{{odd}}})') == ('["it\'s \\\\n $HOME `id` *","; x"] :: [String]\n', "", 0)
    both = """$(sh -c 'printf out; echo err >&2; exit 255')"""
    assert shell(f'on "web1" (capture {both}) |> \\r -> (r.code, r.out, r.err)').startswith('(255,"out","err\\n")')
    failed = shell.run(f'on "web1" (run {both})')
    assert failed.out == "[web1] out\n" and failed.err.startswith("[web1] err\n*** web1: `sh -c ")
    assert "exited with status 255" in failed.err
    assert shell('onEach ["web1"] ($(echo a | grep b) |> length)') == "[0] :: [Int]"
    setting = 'withEnv [("A", "a b"), ("B", "c")] (withCwd "/" $(pwd; echo $A $B; false))'
    result = shell(f'onAll ["web1"] ({setting}) |> failures |> map (\\(_, e) -> (errorStatus e, errorOutput e))')
    assert result.startswith('[(Just 1,["/","a b c"])]')
    loop = "n=0; while [ $n != 2 ]; do n=$((n + 1)); echo $n; sh -c 'exit 3'; done"
    assert "*** web1: `sh -c 'exit 3'` exited with status 3" in shell.run(f'on "web1" $({loop})').err
    assert "*** web1: `cd nowhere` exited with status 1" in shell.run('on "web1" $(cd nowhere; touch a)').err
    for action in "hostName", "pure 1", "run $(touch a) >>| run $(touch b)", 'withCwd "/" (run $(true)) >>| now':
        error = shell.run(f'on "web1" ({action})').err
        assert "Esther cannot run on web1: it has no Python" in error and "one plain command" in error
    assert "run `touch a` on web1 through ssh (skipped)" in shell.run('dryRun (on "web1" (run $(touch a)))').err
    assert not (web.folder / "a").exists()


def test_a_secret_is_refused(shell, web):
    shell("t <- secretOf $(echo not-for-ssh)")
    for action in 'withSecretEnv [("T", t)] $(true)', 'run (withSecretEnv [("T", t)] $(true))':
        assert "A secret cannot be used on a host without Esther" in shell.run(f'on "web1" ({action})').err
    assert "input that comes from Esther" in shell.run('on "web1" (t |> $(grep x))').err


def test_output_streams_and_ctrl_c_ends_the_command(home, web):
    line = """on "web1" $(sh -c 'echo $$; exec sleep 600') |> mapM_ println"""
    with subprocess.Popen([ESTHER, "-c", line], stdout=subprocess.PIPE, start_new_session=True) as caller:
        remote = int(caller.stdout.readline())
        assert is_running(remote)
        os.killpg(caller.pid, signal.SIGINT)
        assert caller.wait() != 0
    eventually(lambda: not is_running(remote))


def test_ctrl_z_does_not_cancel_the_command(home, web, tmp_path):
    os.mkfifo(gate := tmp_path / "gate")
    with Prompt(columns=300) as prompt:
        prompt.start(f"""on "web1" $(sh -c 'echo rea\\dy >&2; read a < {gate}; echo $a') |> hd""")
        prompt.press(ctrl("z"), "Stopped")
        gate.write_text("passed\n")
        assert prompt.answer("fg")[1:] == ['"passed" :: String']


def test_a_running_kernel_follows_the_ssh_config(shell, bare_host):
    first = bare_host("web1")
    assert 'did you mean "web1"?' in shell.run('on "wbe1" hostName').err and first.logins() == 0
    assert shell('on "web1" hostName') == '"web1" :: String'
    shell('c <- (newChannel :: IO (Channel Int))\np <- spawn "web1" (receive c)')
    assert "no host named" in shell.run('on "web2" $(pwd)').err
    second = bare_host("web2")
    second.without_python()
    assert str(second.folder) in shell('on "web2" $(pwd)')
    bare_host.config.write_text((second.files / "ssh_config").read_text().replace("Host web2", "Host web1"))
    assert str(second.folder) in shell('on "web1" $(pwd)')
    assert "no host named" in shell.run('on "web2" $(pwd)').err
    assert shell("send c 7 >>| wait p") == "7 :: Int"


def script_of(shell, monkeypatch, command, has_input=False):
    trees = []
    monkeypatch.setattr("esther.stdlib.primitives.commands.sh_text", lambda tree: trees.append(tree) or "")
    shell(f"toString ({command})")
    return PlainScript(trees[0], has_input=has_input).text


SAME = [
    '$(echo \'a\\\\tb\' {["c d", ""]}x -n | tr a-z A-Z)',
    "$(false | cat && echo wrong || echo right)",
    "$(seq 100000 | head -1 && echo on)",
    "$(echo a | grep b | wc -l && (echo b | grep c) || echo none)",
    "$(echo one > f && echo two >> f && cat < f 2>&1; cat <<< 'a  b'; ls f*)",
    '$(A={["x", "echo"]} printenv A; B=2; echo $B ${C:-3} "$(echo a; echo b)" $(echo c d)e)',
    'withEnv [("A", "a \'b")] (withCwd "/" $(pwd && printenv A))',
    "allowCodes [3] $(sh -c 'exit 3' | cat && echo allowed)",
    "$(cd / && pwd; (exit 4) || echo $?; echo http://a/b?c=* a#b =x)",
    'sh "for n in 1 2; do echo $n; done"',
    "$(echo $UNSET_NAME; echo wrong)",
    "$(echo *.none; echo wrong)",
    "$(echo $(false); echo wrong)",
    "$( (echo $UNSET_NAME); echo wrong)",
    "$(cd nowhere; echo wrong)",
    "$( (cd nowhere); echo wrong)",
    "$(no-such-program; echo wrong)",
    "$(echo a > nowhere/f; echo wrong)",
    "$({ echo a; } < nothing; echo wrong)",
    "$(for n in 1 2; do echo $n; cd nowhere; done; echo wrong)",
    "$({ cd nowhere; echo wrong; } || echo right; ! no-such-program; false; echo on)",
    "$(x=a; sh -c 'exit 3'; echo $x $? > f; cat f; false; (exit) || echo $?)",
    '$(for f in {["a b.log", "*.log"]} c{1,2}.txt $(seq 2); do echo "<${f%.log}>" ${f##*.}; done)',
    "$(seq 4 > f; n=0; while read -r x; do [ $x == 3 ] && continue; n=$((n + $x * {1 + 1})); done < f; echo $n)",
    "$(printf ' a:b\\n' | while IFS=: read a b; do echo $b $a; done; until false; do echo once; break; done)",
    "$(for n in 1 2; do for m in 3 4; do echo $n$m; continue 2; done; done; for n in 1; do false; done)",
    "$(if x=$(sh -c 'echo a; exit 3'); then echo wrong; elif ! [ -z \"$(false)\" ]; then :; else echo $x; fi)",
    '$(for x in a.c "*" esac; do case $x in {"*"}) echo star;; *.[ch]|b) echo source;; *) ;; esac; done)',
    "allowCodes [1] $(if false; then echo wrong; fi; command -v no-such-program)",
    "$(x='a[$(echo wrong)]'; echo $((x + 1)) > /dev/null)",
]


def test_the_script_does_what_esther_does(shell, monkeypatch):
    for command in SAME:
        here = shell.run(f"run ({command})")
        script = "_report() { :; }\n" + script_of(shell, monkeypatch, command)
        for program in "sh", "bash":
            there = subprocess.run([program, "-c", script], capture_output=True, text=True)
            assert (there.stdout, bool(there.returncode)) == (here.out, bool(here.status)), (command, there.stderr)


def test_what_sh_would_do_otherwise_is_refused(shell, monkeypatch):
    for command, cause in [
        ("$(sort f > f)", "writing to f"),
        ("$(cat < f | sort > ./f)", "writing to ./f"),
        ('$(rm -r build/{""})', "Will not remove"),
        ('$(echo a > {["b", "c"]})', "exactly one file"),
        ('"text" |> $(cat)', "input that comes from Esther"),
        ("$(cd /tmp && cat > f)", "`cat` reads standard input"),
        ("$(while read x; do :; done)", "`read` reads standard input"),
        ('$(for f in *; do sort $f > "$f"; done)', "writing to"),
        ("$(set -e; false; echo wrong)", "`set -e`"),
        ("$(read -a x < f)", "`read -a x"),
        ("$(read x <<< a)", "`read x"),
        ("$(IFS=,; echo a)", "`IFS=,`"),
        ("$(echo $((++n)))", "cannot do this"),
        ('$(echo $(({"`id`"})))', "cannot do this"),
        ("$([[ -d a ]])", "cannot do this"),
        ("$(ls *(a|b))", "extended pattern"),
    ]:
        with pytest.raises(Raised, match=cause):
            script_of(shell, monkeypatch, command, has_input=True)


def test_reports_are_found_wherever_the_chunks_end():
    data = b"Hi\x1eMARKbegin\nout\x1e\x1eMA\x1eMARK0 1\nmore\x1eMARKend 0\nlate"
    for size in range(1, len(data)):
        stream = plain_ssh._Stream(1, "MARK")
        output = b"".join(stream.take(data[start : start + size]) for start in range(0, len(data), size))
        assert (output, stream.reports) == (b"out\x1e\x1eMAmore", [["begin"], ["0", "1"], ["end", "0"]])
