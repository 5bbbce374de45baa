"""What the kernel keeps from a limited key. The runner here guards nothing, so its processes can try any request."""

import os
from contextlib import ExitStack

import pytest
from support.famke_mocks import call_by_hand
from support.famke_sites import ECHO, LINGER, PATIENCE, all_end, eventually, pids_in, take, tell, text

from famke.admin import control
from famke.client import FamkeError, Parcel
from famke.config import hosts, trusted
from famke.config.rights import Caller, Rights
from famke.wire import names, protocol
from famke.wire.objects import digest_of
from famke.wire.protocol import VERSION, Close, Hello

PURE = Rights()
CHANNEL = "c = client.new_channel(); say(c); "
ATTEMPT = "try: {}; say('allowed')\nexcept FamkeError as error: say(error)"


def grant(web, site, rights, name="ana"):
    trusted.trust(str(web.home), site.key, name, rights)
    control.statuses(str(web.home))


def job(site, name, source):
    peer = site.client.spawn("web", cwd="/", env={}, output=print, job=name)
    tell(peer, source)
    return peer


def job_names(site, host="web"):
    return sorted(each.name for each in site.client.ask_for_jobs(host)())


@pytest.fixture
def ana(site, web):
    grant(web, site, PURE)
    return site


@pytest.fixture
def bob(new_site, web):
    (bob := new_site("bob")).befriend(web)
    grant(web, bob, PURE, "bob")
    return bob


@pytest.fixture
def serve_with(site, new_site, monkeypatch):
    def serve(rights=PURE, **variables):
        for name, value in variables.items():
            monkeypatch.setenv(name, value)
        (web := new_site("web")).serve()
        site.befriend(web)
        grant(web, site, rights)
        return web

    return serve


def test_a_raw_caller_gets_no_other_host_user_process_or_channel(ana, web, context):
    hosts.add(str(web.home), "me", hosts.parse("local", ""))
    token, others = web.client.new_channel(), web.spawn("localhost", ECHO)
    web.client.publish("name", token, Parcel(b""))
    serial, place = names.split_process_id(others.id)[1], protocol.ProcessEnv(b"/", {}, 0)
    (raw := call_by_hand(context, ana, web)).send(0, Hello(VERSION, "", "root"))
    forbidden = [
        protocol.Spawn("me", names.new_serial()),
        protocol.Spawn("localhost", names.new_serial(), user="root"),
        protocol.Spawn("localhost", "backup"),
        protocol.GetStatus("me"),
        protocol.Kill("localhost", serial),
        protocol.Kill("me", serial),
        protocol.Monitor("localhost", serial),
        protocol.ReadJob("localhost", serial, "output"),
        protocol.Connect("localhost", "name"),
        protocol.Attach(token),
        protocol.Listen("127.0.0.1:0", "x", place),
        protocol.Stop(),
        protocol.Join("key"),
        protocol.Split("key", (1,)),
        protocol.Start("abc", "x", None, Caller("root", "", None)),
    ]
    for number, request in enumerate(forbidden, 1):
        raw.send(number, request)
        circuit, refusal = raw.expect(Close)
        assert circuit == number and "key ana" in refusal.reason and "all rights" in refusal.reason, request
    raw.send(20, protocol.Locate(names.node_of(token), names.alias_of(token), b"nonce"))
    assert raw.expect(Close)[0] == 20
    raw.send(21, protocol.GetStatus("localhost"))
    assert raw.expect(protocol.Status)[1].processes == ()
    tell(others, "alive")
    assert text(others) == "alive" and job_names(web, "localhost") == []

    raw.send(22, protocol.Spawn("localhost", names.new_serial(), protocol.ProcessEnv(b"/", {b"MINE": b"1"}, 0)))
    raw.send(22, protocol.Lift())
    raw.send(22, protocol.Data(b"say((os.getcwd(), os.getenv('MINE'), parent.caller.name))"))
    assert raw.expect(protocol.Data)[1].data.decode() == repr((str(web.home), None, "ana"))
    raw.send(0, protocol.ActFor(Caller("root", "", None)))
    assert "could not understand" in raw.expect(protocol.Goodbye)[1].reason


def test_its_processes_and_their_forks_are_limited_as_it_is(ana, web):
    child = "p = client.spawn('localhost', cwd='/', env={'MINE': '1'}, output=print); p.send(Parcel(hear().encode()))"
    peer = ana.spawn("web", f"{child}; parent.send(p.receive())")
    tell(peer, "say((parent.caller.rights is None, os.getcwd(), os.getenv('MINE')))")
    assert text(peer) == repr((False, str(web.home), None))
    hosts.add(str(web.home), "me", hosts.parse("local", ""))
    for attempt in "client.status('me')", "parent.lift_limits(); client.status('me')":
        assert "The key ana may not" in text(ana.spawn("web", ATTEMPT.format(attempt)))
    fork = "if not os.fork():\n try: client.status('localhost'); os._exit(1)\n except FamkeError: os._exit(0)"
    assert text(ana.spawn("web", f"{fork}\nsay(os.wait()[1])")) == "0"


def test_the_environment_is_clean_until_the_limits_are_lifted(site, serve_with):
    web = serve_with(Rights(only=("x",)), TOKEN="hunter", PATH=os.environ["PATH"] + ":.")
    hosts.add(str(web.home), "me", hosts.parse("local", ""))
    kept = {"PATH", "HOME", "USER", "LOGNAME", "LANG", "TZ", "ESTHER_HOME"}
    assert {"PATH"} <= set(site.evaluate("web", "' '.join(os.environ)").split()) <= kept
    assert "." not in site.evaluate("web", "os.environ['PATH']").split(":")
    lifted = site.spawn("web", "parent.lift_limits(); say((os.getenv('TOKEN'), client.status('me').name))")
    assert text(lifted) == repr(("hunter", "web"))


def test_jobs_of_one_name_are_apart(ana, bob, web):
    web_job = web.client.spawn("localhost", cwd="/", env={}, output=print, job="build")
    tell(web_job, "say('web'); hear()")
    peers = [job(each, "build", f"say({each.name!r}); hear()") for each in (ana, bob)]
    assert [text(peer) for peer in (web_job, *peers)] == ["web", "here", "bob"]
    assert job_names(ana) == ["build"] and len(ana.client.status("web").processes) == 1
    assert job_names(web, "localhost") == ["ana/build", "bob/build", "build"]
    with pytest.raises(FamkeError, match="still running"):
        text(job(ana, "build", ""))
    for name in "bob/build", names.split_process_id(peers[1].id)[1]:
        with pytest.raises(FamkeError, match="belongs to the key ana"):
            ana.client.kill_job("web", name)
    ana.client.kill_job("web", "build")
    assert [each.state for each in bob.client.ask_for_jobs("web")()] == ["running"]
    assert text(ana.client.job_result("web", "build")) == "here"
    assert web.client.job_result("localhost", "ana/build").receive() == Parcel(b"here", is_trusted=False)


def test_its_own_channels_work_and_nobody_else_trusts_them(ana, bob, web):
    publish = "client.publish('inbox', c, Parcel(b'')); client.send(c, Parcel(b'1')); client.send(hear(), Parcel(b'2'))"
    web.client.publish("inbox", webs := web.client.new_channel(), Parcel(b""))
    token = text(peer := ana.spawn("web", f"{CHANNEL}{publish}; hear(); say(client.receive([c])[1].is_trusted)"))
    tell(peer, at_home := ana.client.new_channel())
    assert take(ana.client, at_home) == b"2"
    assert ana.client.connect("web", "inbox")[0] == token and web.client.connect("localhost", "inbox")[0] == webs
    assert web.client.receive([token], PATIENCE) == (0, Parcel(b"1", is_trusted=False))
    for attempt in f"client.send({token!r}, Parcel(b''))", f"client.send({at_home!r}, Parcel(b''))":
        assert "key bob" in text(bob.spawn("web", ATTEMPT.format(attempt)))
    with pytest.raises(FamkeError, match="belongs to the key bob"):
        bob.client.connect("web", "inbox")
    ana.client.send(token, Parcel(b"3"))
    tell(peer, "")
    assert text(peer) == "True"


def test_it_is_no_route_and_has_none_to_others(ana, web, new_site, context):
    (full := new_site("full")).befriend(web)
    token = full.client.new_channel()
    (raw := call_by_hand(context, ana, web)).send(0, Hello(VERSION, names.node_of(token), "full"))
    raw.send(1, protocol.GetStatus("localhost"))
    raw.expect(protocol.Status)
    full.spawn("web", f"client.send({token!r}, Parcel(b'routed'))")
    assert take(full.client, token) == b"routed"
    raw.send(2, protocol.Locate(names.node_of(token), names.alias_of(token), b"nonce"))
    raw.send(3, protocol.Attach(token))
    while raw.expect(Close)[0] != 3:  # `expect` fails at a `Proof`, an `Attach` or a `Locate`.
        pass


def test_it_cannot_probe_for_the_objects_of_others(ana, web, new_site, context):
    (full := new_site("full")).befriend(web)
    for site, blob in (full, b"theirs"), (ana, b"mine"):
        (peer := site.spawn("web", ECHO)).send(Parcel(b"", (blob,)))
        peer.receive()
    (raw := call_by_hand(context, ana, web)).send(0, Hello(VERSION, "node", "raw"))
    raw.send(0, protocol.Offer((digest_of(b"theirs"), digest_of(b"mine"))))
    assert raw.expect(protocol.Need)[1].digests == (digest_of(b"theirs"),)


def test_a_limited_key_is_not_trusted_when_it_is_called(site, web):
    for rights, is_trusted in (PURE, False), (None, True):
        trusted.trust(str(site.home), web.key, "web", rights)
        assert site.spawn("web", "say(1)").receive().is_trusted == is_trusted


def test_narrowing_ends_its_processes_and_jobs_but_widening_does_not(site, web):
    running, attached = job(site, "kept", LINGER), site.spawn("web", ECHO)
    pids = pids_in(text(running))
    running.detach()
    grant(web, site, PURE)
    assert all_end(*pids)
    with pytest.raises(FamkeError, match="The rights of the key ana on web were narrowed"):
        attached.receive()
    assert job_names(site) == []

    pids = pids_in(text(running := job(site, "kept", LINGER)))
    running.detach()
    grant(web, site, Rights(read=("/srv",)), "anna")
    assert site.evaluate("web", "parent.caller.name") == "anna"
    assert site.evaluate("web", "parent.caller.rights.read") == "('/srv',)"
    assert [each.state for each in site.client.ask_for_jobs("web")()] == ["running"]
    web.famke("distrust", "anna")
    assert all_end(*pids)


def test_a_call_just_after_narrowing_runs_with_the_new_rights(site, web):
    assert site.evaluate("web", "parent.caller.rights") == "None"
    trusted.trust(str(web.home), site.key, "ana", PURE)
    assert site.evaluate("web", "parent.caller.rights") == repr(PURE)


def test_time_is_limited_even_for_a_job(site, serve_with):
    serve_with(FAMKE_KEY_SECONDS="1")
    job(site, "slow", "time.sleep(600)").detach()
    assert "The key ana is over its limit of 1 s of time on web" in site.client.monitor("web:slow")


def test_memory_processes_parcels_and_disk_are_limited(site, serve_with):
    web = serve_with(FAMKE_KEY_MEMORY_MB="150", FAMKE_KEY_PROCESSES="3", FAMKE_KEY_SEND_MB="2", FAMKE_KEY_JOBS_MB="1")

    def settle():
        assert eventually(lambda: not web.client.status("localhost").processes)

    assert site.evaluate("web", "len(b'x' * 10**7)") == "10000000"
    greedy = "subprocess.run([sys.executable, '-c', 'import time; x = b\"x\" * 200_000_000; time.sleep(600)'])"
    with pytest.raises(FamkeError, match="The key ana is over its limit of 150 MB of memory"):
        text(site.spawn("web", greedy))
    with pytest.raises(FamkeError, match="MemoryError"):
        site.evaluate("web", "len(b'x' * 10**9)")
    with pytest.raises(FamkeError, match="of the key ana sent more than 2 MB at once; FAMKE_KEY_SEND_MB on web"):
        text(site.spawn("web", "#" * 3_000_000))

    tell(own := web.client.spawn("localhost", cwd="/", env={}, output=print, job="own"), "print('x' * 600_000)")
    web.client.monitor(own.id)
    for name, size in ("first", 600_000), ("second", 700_000):
        settle()
        site.client.monitor(job(site, name, f"print('x' * {size})").id)
    assert job_names(web, "localhost") == ["ana/second", "own"]

    settle()
    with ExitStack() as stack, pytest.raises(FamkeError, match="The key ana is over its limit of 3 processes"):
        for _ in range(4):
            stack.callback((peer := site.spawn("web", "say(1); hear()")).close)
            text(peer)
    assert web.evaluate("localhost", "1") == "1"


def test_a_raw_caller_cannot_make_the_kernel_hold_ever_more(site, serve_with, context):
    web = serve_with(FAMKE_KEY_PROCESSES="1", FAMKE_KEY_SEND_MB="1", FAMKE_TIMEOUT_SECONDS="600")
    (raw := call_by_hand(context, site, web)).send(0, Hello(VERSION, "node", "raw"))
    raw.send(1, protocol.Spawn("localhost", serial := names.new_serial(), job=""))
    raw.send(1, protocol.Data(b""))
    raw.send(2, protocol.Monitor("localhost", serial))
    for _ in range(2):  # Its end is not confirmed.
        raw.expect(protocol.Ended)
    raw.send(3, protocol.Spawn("localhost", names.new_serial()))
    while (heard := raw.expect(Close))[0] != 3:
        pass
    assert "over its limit of 1 processes" in heard[1].reason
    with pytest.raises(FamkeError, match="The key ana is over its limit of 1 connections"):
        site.client.status("web")


def test_a_bad_limit_is_refused_when_serving(site, monkeypatch):
    monkeypatch.setenv("FAMKE_KEY_MEMORY_MB", "1G")
    assert "FAMKE_KEY_MEMORY_MB must be a whole number" in site.famke("serve", "--listen", "127.0.0.1:0").stderr
