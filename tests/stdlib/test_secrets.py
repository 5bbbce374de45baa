"""Secrets with real hosts, terminals and servers. tests/transcripts/secrets.txt has the rest."""

import hashlib
import os
import random
import termios
from pathlib import Path

import pytest
from support.shells import ESTHER, command, esther
from support.terminal import Terminal, ctrl
from support.web import page, serving

import esther as bridge
from esther.remote.hosts.messages import Kind, Packer
from famke.wire.parcel import PRIVATE, Parcel
from store.encoding import secrets
from store.errors import Damaged
from store.model import types
from store.model.scrubbing import Scrubber

TEXT = "correct-horse-battery"
READ = 't <- readSecret "token"'


@pytest.fixture(autouse=True)
def token(home, tmp_path):
    """Afterwards no file but the token's own has the text or its hash: in a home, a working folder or TMPDIR."""
    Path("token").write_text(TEXT + "\n")
    (tmp_path / "tmp").mkdir()
    os.environ["TMPDIR"] = str(tmp_path / "tmp")
    yield
    digest = hashlib.sha256(TEXT.encode())
    traces = TEXT.encode(), digest.digest(), digest.hexdigest().encode()
    found = [each for each in (*tmp_path.rglob("*"), *home.resolve().rglob("*")) if each.is_file()]
    assert {each.name for each in found if any(trace in each.read_bytes() for trace in traces)} == {"token"}


def test_a_host_uses_a_secret_and_sends_one_back(shell, node):
    web1 = node("web1")
    (web1.folder / "token").write_text(f"its own {TEXT}")
    shell(READ)
    assert shell("""on "web1" (withSecretEnv [("T", t)] $(sh -c 'echo ${#T}'))""") == '["21"] :: [String]'
    assert shell('on "web1" (t |> $(wc -c))') == '["21"] :: [String]'
    assert shell('on "web1" (readSecret "token")') == "<secret> :: Secret"
    shell("let theirs = it")
    assert shell('on "web1" (pure (map (size o reveal) [t, theirs]))') == "[21,29] :: [Int]"
    assert shell('on "web1" (pure [t, prefixSecret "x" t]) |> map (size o reveal)') == "[21,22] :: [Int]"
    assert any((web1.home / "cache" / "famke").rglob("?" * 64)), "the host has cached the objects of the requests"


def test_an_offered_function_takes_one_from_a_limited_key(shell, node):
    home = {"ESTHER_HOME": str(node("web1").home)}
    define = """login :: Secret -> IO UNIT; login t = withSecretEnv [("T", t)] $(sh -c 'echo "no $T" >&2; exit 1')"""
    assert esther("-c", define, env=home).status == 0
    key = command(["famke", "key"]).out.strip()
    assert command(["famke", "trust", key, "--name", "ana", "--only", "login"], env=home).status == 0
    shell(READ)
    assert "[web1] no <secret>\n" in shell.run('(call "web1" "login" t :: IO UNIT)').err
    assert "status 1" in command(["famke", "log"], env=home).out


def test_a_limited_key_uses_one_within_its_rights(shell, node):
    web1, key = node("web1"), command(["famke", "key"]).out.strip()
    rights = ["--allow", f"write={web1.folder}", "--allow", "run=sh"]
    assert command(["famke", "trust", key, "--name", "ana", *rights], env={"ESTHER_HOME": str(web1.home)}).status == 0
    shell(READ)
    assert shell("""on "web1" (withSecretEnv [("CALLER_T", t)] $(sh -c 'echo ${#CALLER_T}'))""") == '["21"] :: [String]'
    assert shell('on "web1" (writeSecret "token" t >>| stat "token" |> .mode)') == '"600" :: String'
    shell('on "web1" (run $(sh -c : {reveal t}))')
    assert "sh -c : <secret>" in command(["famke", "log"], env={"ESTHER_HOME": str(web1.home)}).out


def test_what_a_hosts_program_prints_of_a_secret_is_scrubbed(shell, node):
    (node("web1").folder / "token").write_text(TEXT)
    leak = """withSecretEnv [("T", t)] (run $(sh -c 'echo "bad $T" >&2; printf c >&2; exit 1'))"""
    outcome = shell.run(f'try (on "web1" (readSecret "token" >>= \\t -> {leak})) >> failed')
    assert "[web1] bad <secret>\n" in outcome.err and '"bad <secret>"' in shell("toJson failed").replace("\\", "")
    shell(READ)
    shell(f'startJob "web1" "leak" (println (reveal t) >>| {leak})')
    assert "status 1" in shell.run('(jobResult "web1" "leak" :: IO UNIT)').err
    assert shell('jobOutput "web1" "leak"') == '["<secret>","bad <secret>","c"] :: [String]'


@pytest.mark.parametrize("result", ["t", "[Nothing, Just t]"])
def test_a_jobs_result_is_not_kept(shell, result):
    shell(READ)
    shell(f'startJob "localhost" "job" (pure {result})')
    outcome = shell.run(f'jobResult "localhost" "job" |> \\found -> [found, {result}]')
    assert "its result holds a secret, and is not kept" in outcome.err


def test_a_message_must_bring_the_secrets_that_it_names(shell):
    packer, secret = Packer(shell.session.linker, carries_secrets=True), secrets.make(TEXT.encode())
    parcel = packer.pack(Kind.VALUE, types.Scheme(0, types.SECRET), secret)
    assert packer.unpack(Parcel(parcel.data, parcel.objects, is_trusted=False), "web1").value is secret
    start = len(PRIVATE) + 4
    public = parcel.data[start + int.from_bytes(parcel.data[start - 4 : start]) :]
    with pytest.raises(Damaged, match="does not bring the secrets"):
        packer.unpack(Parcel(public, parcel.objects), "web1")
    with pytest.raises(Damaged, match="Secret where String"):
        packer.unpack(packer.pack(Kind.VALUE, types.Scheme(0, types.STRING), secret), "web1")


def test_a_header_goes_only_to_its_site(shell):
    with serving() as site, serving() as other:
        site.pages["/moved"] = page(b"", 302, Location="/away")
        site.pages["/away"] = page(b"", 302, Location=f"{other.url}/back")
        other.pages["/back"] = page(b"", 302, Location=f"{site.url}/end")
        site.pages["/denied"] = page(b"x" * 190 + b" " + TEXT.encode(), 401)
        shell(READ)
        shell(f'let api action = withSecretHeaders "{site.url}" [("Authorization", prefixSecret "Bearer " t)] action')
        shell(f'api (httpGet "{site.url}/moved" >>| httpGet "{other.url}/") >>| httpGet "{site.url}/"')
        assert [each.headers["authorization"] for each in site.seen] == [f"Bearer {TEXT}"] * 2 + [None] * 2
        assert [each.headers["authorization"] for each in other.seen] == [None] * 2
        assert "x <secret>" in shell.run(f'api (httpGet "{site.url}/denied")').err
        shell("""lines <- secretOf $(printf 'one\\nHost: two')""")
        outcome = shell.run(f'withSecretHeaders "{site.url}" [("Key", lines)] (httpGet "{site.url}/")')
        assert "The header Key holds a line end" in outcome.err


def test_asking_at_the_prompt_echoes_nothing():
    with Terminal() as terminal:
        terminal.send('t <- askSecret ("Pass" +++ "word: ")\r')
        terminal.wait_for("Password:")
        terminal.enter(TEXT + "x\x7f")
        terminal.enter('on "localhost" (t |> $(cmp -n 21 - token))')
        terminal.enter("(t, size (reveal t))")
        assert "(<secret>,21) :: (Secret, Int)" in terminal.lines() and "[] :: [String]" in terminal.lines()
        assert TEXT.encode() not in terminal.received


def test_ctrl_c_while_asking_restores_the_echo():
    script = """trap : INT; "$0" -c 'askSecret "Password: "'; echo "status $?"; read line"""
    with Terminal("-c", script, ESTHER, program="sh", prompt=None) as terminal:
        terminal.wait_for("Password:")
        assert not termios.tcgetattr(terminal.child.child_fd)[3] & termios.ECHO
        terminal.send(TEXT + ctrl("c"))
        terminal.wait_for("status 130")
        assert termios.tcgetattr(terminal.child.child_fd)[3] & termios.ECHO
        assert TEXT.encode() not in terminal.received


def test_a_process_with_a_secret_dumps_no_core():
    outcome = command(["sh", "-c", f"""ulimit -Sc $(ulimit -Hc); esther -c '{READ}' -c "sh -c 'ulimit -c'" """])
    assert outcome.out == "t :: Secret\n0\n"


def test_debugging_output_has_no_secret():
    outcome = esther("-c", READ, "-c", "hd (tl [t])", env={"ESTHER_DEBUG": "1"})
    assert outcome.status == 1 and TEXT not in outcome.out + outcome.err


def test_python_gets_an_opaque_object():
    secret = bridge.evaluate('readSecret "token"')
    assert isinstance(secret, bridge.Opaque) and repr(secret) == f"{secret}" == "<secret>"
    assert bridge.evaluate("reveal")(secret) == TEXT


def test_a_stream_is_scrubbed_wherever_it_is_cut():
    scrubber, chance = Scrubber(), random.Random(1)
    scrubber.add(b"aabaac\r\n  second line\n}")
    for _ in range(300):
        data = b"".join(chance.choices([b"aabaac", b"second line", b"aab", b"a", b"\n", b"}", b"second"], k=8))
        passed, held, at = b"", b"", 0
        while at < len(data):
            ready, held = scrubber.scrub_start(held + data[at : (at := at + chance.randrange(1, 9))])
            passed += ready
        assert passed + held == data.replace(b"aabaac", b"<secret>").replace(b"second line", b"<secret>")
