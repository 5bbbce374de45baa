"""The record, as kernels write it and `famke log` shows it."""

import json
import os
import signal
import stat
import sys
from datetime import UTC, datetime, timedelta

import pytest
from support.famke_sites import FAMKE, RUNNER, eventually, line_of, text

from famke.client import FamkeError, Parcel
from famke.config import log_files, trusted
from famke.config.log_files import Entry, Reader, Writer
from famke.config.log_files import line_of as encoded
from famke.config.rights import Rights
from famke.wire.circuit import ignore

SMALL = """
from famke import cli
from famke.config import log_files
from famke.kernel import log, log_quotas
log.MOST_EVENTS, log_quotas.BURST_BYTES, log_quotas.HOURLY_BYTES, log_quotas._SAVED_BYTES = 5, 30_000, 1000, 1
cli.main()
"""
FORGERY = 'a"}\n{"name":"root"}\r\x1b[2K\x9b1A\u202e\u2028\x85\x7f\udcff é'


def entries(site, *events):
    return [entry for entry in Reader(str(site.home)).read() if not events or entry.event in events]


def ends(site, count=1):
    assert eventually(lambda: len(entries(site, "end")) >= count)
    return [(entry.outcome, entry.text) for entry in entries(site, "end")]


def trust(host, site, rights=None):
    trusted.trust(str(host.home), site.key, "ana", rights)


def serve_small(host, site, rights):
    """Serve with bounds that a test can reach at once."""
    host.server = host.start(sys.executable, "-c", SMALL, "--runner", RUNNER, "serve", "--listen", "127.0.0.1:0")
    host.address = line_of(host.server).split()[2]
    site.befriend(host)
    trust(host, site, rights)


def add(site, *texts, name="ana", age=0):
    for each in texts:
        time = datetime.now(UTC) - timedelta(hours=age)
        Writer(str(site.home)).append(encoded(Entry(time=time, id=name * 2, name=name, event="program", text=each)))


def test_a_run_is_recorded_as_it_happens_with_who_and_when(site, web):
    trust(web, site)
    before = datetime.now(UTC)
    peer = site.client.spawn("web", cwd="/", env={}, output=ignore, line="on web " + "x" * 600)
    peer.send(Parcel(b"parent.record('program', 'ls -l'); say(1); hear()"))
    text(peer)
    assert eventually(lambda: entries(web, "program"))
    start, code, program = entries(web)
    assert start.claimed_line.startswith("on web xx") and start.claimed_line.endswith("[cut; 607 characters in all]")
    assert len(start.claimed_line) == 500 and peer.id == f"web:{start.process}"
    assert (code.event, len(code.text), program.text) == ("code", 64, "ls -l")
    peer.send(Parcel(b""))
    assert ends(web) == [("ok", "")]
    assert {(e.id, e.name, e.key, e.address) for e in entries(web)} == {(start.id, "ana", site.key, "127.0.0.1")}
    assert all(before <= entry.time <= datetime.now(UTC) for entry in entries(web))
    [file] = (web.home / "famke/log").iterdir()
    assert stat.S_IMODE(file.stat().st_mode) == 0o600

    site.evaluate("localhost", "parent.record('program', 'ls')")
    assert entries(site) == []


def test_the_hash_covers_the_data_and_the_objects(site, web):
    long = b"say(1) #" + b"x" * 300_000
    for data, objects in (long, [b"ab"]), (long, [b"ab"]), (long, [b"a", b"b"]), (long + b"y", [b"ab"]):
        peer = site.client.spawn("web", cwd="/", env={}, output=ignore)
        peer.send(Parcel(data, objects))
        text(peer)
    hashes = [entry.text for entry in entries(web, "code")]
    assert hashes[0] == hashes[1] and len(set(hashes)) == 3


def test_each_way_to_end_has_its_outcome(site, web):
    def started(source="say(1); time.sleep(60)"):
        text(peer := site.spawn("web", source))
        return peer

    started("say(1); raise FamkeError('Too bad')")
    ends(web, 1)
    started("parent.record('failure', 'Told'); say(1); time.sleep(60)").close()
    started().close()
    site.client.kill((killed := started()).id)
    started("say(1); hear(); os.kill(os.getpid(), 9)").send(Parcel(b""))
    ends(web, 5)
    started()
    os.kill(site.kernel_pid(), signal.SIGKILL)
    ends(web, 6)
    assert eventually(lambda: not site.client.status("localhost").processes)
    started()
    web.famke("stop")
    assert [outcome for outcome, _ in ends(web, 7)] == [
        "failed",
        "failed",
        "cancelled",
        "killed",
        "failed",
        "lost",
        "stopped",
    ]
    reasons = [reason for _, reason in ends(web)]
    assert reasons[:2] == ["The process on this host failed: Too bad", "Told"] and "SIGKILL" in reasons[4]
    assert [entry.text for entry in entries(web, "request")] == [f"kill {killed.id.removeprefix('web:')}"]


def test_forks_and_the_processes_that_a_run_starts_are_recorded_as_its_caller(site, web):
    trust(web, site)
    source = """
def start(word):
    peer = client.spawn("localhost", cwd="/", env=os.environ, output=print)
    peer.send(Parcel(f"parent.record('program', '{word}'); say(1)".encode()))
    peer.receive()
start("child")
if not (fork := os.fork()):
    start("child of a fork")
    os.closerange(3, 1000)
    parent.record("program", "fork")
    os._exit(0)
os.waitpid(fork, 0)
"""
    site.spawn("web", source)
    ends(web, 3)
    outer, first, second = entries(web, "start")
    assert first.parent == second.parent == outer.id
    programs = {entry.text: entry.id for entry in entries(web, "program")}
    assert programs == {"child": first.id, "child of a fork": second.id, "fork": outer.id}
    assert {entry.name for entry in entries(web)} == {"ana"}


def test_another_users_process_is_recorded_as_its_callers(site, new_host, tmp_path, monkeypatch):
    (sudo := tmp_path / "sudo").write_text('#!/bin/sh\nshift 4\nexec "$@"\n')
    sudo.chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    trust(web := new_host("web"), site)
    site.spawn("web", "parent.record('program', 'id')", user="nobody")
    assert ends(web) == [("ok", "")]
    assert [(e.name, e.text) for e in entries(web, "start", "program")] == [
        ("ana", "a process as nobody"),
        ("ana", "id"),
    ]


def test_keys_that_are_not_trusted_are_recorded_but_cannot_flood(site, web):
    trusted.distrust(str(web.home), site.key)
    for _ in range(3):
        with pytest.raises(FamkeError):
            site.evaluate("web", "1")
    first, *later = entries(web)
    assert (first.event, first.name, first.key, first.address) == ("refusal", "(unknown)", site.key, "127.0.0.1")
    assert all(entry.time - first.time > timedelta(seconds=59) for entry in later)


def test_a_callers_text_forges_no_entry(site, web):
    trust(web, site)
    peer = site.client.spawn("web", cwd="/", env={}, output=ignore, line=FORGERY)
    peer.send(Parcel(f"parent.record('file', {FORGERY!a}); parent.record('failure', {FORGERY!a})".encode()))
    ends(web)
    [file] = (web.home / "famke/log").iterdir()
    for shown in file.read_text(), web.famke("log").stdout, (as_json := web.famke("log", "--json").stdout):
        lines = shown.split("\n")[:-1]
        assert len(lines) == 4 and all(line.isprintable() and "ana" in line for line in lines) and "é" in shown
    assert json.loads(as_json.split("\n")[2])["text"] == FORGERY.replace("\udcff", "\\udcff")


def test_a_limited_key_is_refused_while_the_record_cannot_be_written(site, web):
    trust(web, site, Rights())
    waiting = site.spawn("web", "say(1); hear(); parent.record('program', 'ls'); say('ran')")
    text(waiting)
    (folder := web.home / "famke/log").rename(web.home / "earlier")
    folder.write_text("")
    waiting.send(Parcel(b""))
    for peer in waiting, site.client.spawn("web", cwd="/", env={}, output=ignore):
        with pytest.raises(FamkeError, match="The key ana is refused, as the record on web cannot be written: Not a"):
            peer.receive()
    folder.unlink()
    assert site.evaluate("web", "1") == "1"
    assert "entries were left out" in entries(web)[0].text
    [start] = entries(web, "start")
    assert eventually(lambda: start.id in [entry.id for entry in entries(web, "end")])

    trust(web, site)
    folder.rename(web.home / "later")
    folder.write_text("")
    assert site.evaluate("web", "parent.record('program', 'ls')") == "None"


@pytest.mark.parametrize(("rights", "programs"), [(None, 5), (Rights(), 12)])
def test_a_flood_is_counted_but_hides_no_program_of_a_limited_key(site, new_site, rights, programs):
    serve_small(web := new_site("web"), site, rights)
    site.spawn("web", "for kind in ['file', 'refusal', 'program'] * 12: parent.record(kind, 'x')")
    ends(web)
    assert [len(entries(web, kind)) for kind in ("file", "refusal", "program")] == [5, 5, programs]
    assert "7 `file` entries were left out" in [entry.text for entry in entries(web, "omitted")]


def test_a_limited_key_that_has_used_its_share_is_refused_even_by_a_new_kernel(site, new_site):
    serve_small(web := new_site("web"), site, Rights())
    source = "for n in range(1000): parent.record('program', 'x' * 1000); say(n)"
    peer, done = site.spawn("web", source), []
    with pytest.raises(FamkeError, match="The key ana has used up its share of the record on web"):
        while True:
            done.append(text(peer))
    assert len(entries(web, "program")) == len(done) < 30
    for _ in range(20):
        with pytest.raises(FamkeError, match="used up its share"):
            site.evaluate("web", "1")
    (other := new_site("other")).befriend(web)
    trusted.trust(str(web.home), other.key, "bo", Rights())
    assert other.evaluate("web", "1") == "1"
    web.famke("stop")
    assert len(entries(web, "refusal")) == 1 and entries(web, "omitted")[0].text.startswith("19 entries")

    serve_small(web, site, Rights())
    with pytest.raises(FamkeError, match="used up its share"):
        site.evaluate("web", "1")


def test_two_writers_rotate_the_files_and_lose_only_the_oldest(site, monkeypatch):
    monkeypatch.setattr(log_files, "FILE_BYTES", 1000)
    writers, reader, followed = [Writer(str(site.home)), Writer(str(site.home))], Reader(str(site.home)), []
    for n in range(500):
        entry = Entry(time=datetime.now(UTC), id="1", name="ana", event="program", text=str(n))
        writers[n % 3 == 0 and not 100 < n < 400].append(encoded(entry))
        followed += [int(entry.text) for entry in reader.read()]
    assert followed == list(range(500))
    kept, files = [int(entry.text) for entry in entries(site)], list((site.home / "famke/log").iterdir())
    assert kept == list(range(kept[0], 500)) and len(kept) > 90
    assert len(files) == 10 and all(file.stat().st_size < 1200 for file in files)


def test_a_torn_line_costs_only_itself(site):
    assert site.famke("log").stdout == "" and site.famke("log").returncode == 0
    add(site, "first")
    [file] = (site.home / "famke/log").iterdir()
    file.write_bytes(file.read_bytes() + b'{"time":"\xc3')
    shown = site.famke("log")
    assert shown.stdout.endswith("program  first\n") and (shown.stderr, shown.returncode) == ("", 0)
    add(site, "second")
    file.write_bytes(file.read_bytes().removesuffix(b"\n"))
    shown = site.famke("log")
    assert [line.split()[-1] for line in shown.stdout.splitlines()] == ["first", "second"]
    assert "damaged lines" in shown.stderr and shown.returncode == 0


def test_the_filters(site):
    add(site, "old", age=50)
    add(site, "other", name="bo")
    add(site, "a", "b")

    def shown(*options):
        return [json.loads(line)["text"] for line in site.famke("log", "--json", *options).stdout.splitlines()]

    assert shown("--name", "ana", "-n", "3") == ["old", "a", "b"]
    assert shown("--since", "2d") == shown("--since", f"{datetime.now() - timedelta(1):%F %R}") == ["other", "a", "b"]
    assert shown("--id", "bobo") == ["other"]
    assert "--since takes an age" in site.famke("log", "--since", "lately").stderr
    follower = site.start(*FAMKE, "log", "-f", "-n", "1")
    assert line_of(follower).endswith("  b\n")
    add(site, "c")
    assert line_of(follower).endswith("  c\n")
