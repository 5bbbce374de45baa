"""`call` and `famke offers`, against a real host."""

import re
from contextlib import closing
from pathlib import Path

import pytest
from support.nodes import Node
from support.processes import eventually
from support.shells import Shell, command, esther

from esther.remote.hosts import call_arguments, calls
from esther.remote.hosts.messages import Kind
from esther.remote.hosts.network import Network
from esther.runtime.failures import as_error
from famke.admin import control, offers
from famke.config import hosts, keys, rights, trusted
from famke.wire.offers import Offer
from store.model import types, values

SAVED = """\
// Restarts a service.
// It notes the name.
restart :: String -> IO Int
restart name = appendLines "restarts" [name] >>| pure 1
wipe = rm "restarts"
seven = (pure 7 :: IO Int)
greet name = $"hello {name}"
area :: Real Real -> Real
area width height = width * height
double x = x + x
latest times = startOf Month (maxList times)
root x = sqrt x
same x = x
echoes x = pure x
sizeOf :: {file :: Path, scale :: [Real]} -> IO Real
sizeOf {file, scale} = readFile file |> (\\text -> toReal (size text) * sum scale)
say word = $(echo {word})
counted n = ([n..] :: [Int])
:: Colour = Red | Blue
flipped :: Colour -> Colour
flipped Red = Blue
flipped Blue = Red
signIn :: UNIT -> IO UNIT
signIn _ = run $(sh -c 'exit 3' hunter22)
setting name = getEnv name
whereAmI = hostName
slow = sleep 600
nested = on "other" (writeFile "nested" "x" >>| readFile "nested")
tokenSize token = withSecretEnv [("T", token)] (linesOf $(sh -c 'echo ${#T}'))
flaky = exists "tried" >>= \\found -> if found (pure 1) (touch "tried" >>| abort "not yet")
"""
OFFERED = "restart,seven,signIn,setting,whereAmI,nested,tokenSize,unsaved"


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """One host and one caller's store serve all the tests."""
    root = tmp_path_factory.mktemp("offers").resolve()
    assert esther("-c", SAVED, env={"ESTHER_HOME": str(root / "web1-store")}).status == 0
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("ESTHER_HOME", str(root / "caller"))
        patch.setenv("OWNERS_SETTING", "blue")
        host = Node("web1", root)
    hosts.add(str(host.home), "other", hosts.parse(hosts.LOCAL, ""))
    host.caller = str(root / "caller")
    yield host
    control.stop(host.caller)
    host.stop()


@pytest.fixture
def shell(site, home, monkeypatch):
    monkeypatch.setenv("ESTHER_HOME", site.caller)
    (site.folder / "restarts").unlink(missing_ok=True)
    give(site)
    made = Shell()
    yield made
    made.session.workspace.close()


def give(site, allow=(), only=()):
    """A change of rights ends the key's connections, so the caller's kernel is made to start afresh."""
    key, limits = keys.own_pair(site.caller)[0].hex(), rights.parse(allow, only)
    before, _ = trusted.trust(str(site.home), key, "ana", limits)
    if before.rights != limits or before.name != "ana":
        control.statuses(str(site.home))
        control.stop(site.caller)


@pytest.fixture
def limited(site, shell):
    give(site, only=[OFFERED])
    return shell


def call(name, argument, result):
    return f'(call "web1" "{name}" {argument} :: IO {result})'


def test_each_shape_of_function_is_called(shell, site):
    (site.folder / "note").write_text("abc")
    for name, argument, result, expected in [
        ("restart", '"app"', "Int", "1"),
        ("seven", "UNIT", "Int", "7"),
        ("greet", '"ana"', "String", '"hello ana"'),
        ("area", "(2, 1.5)", "Real", "3.0"),
        ("double", "21", "Int", "42"),
        ("double", "21", "Real", "42.0"),
        ("same", "(Just [1])", "(Maybe [Int])", "Just [1]"),
        ("echoes", "'c'", "Char", "'c'"),
        ("sizeOf", '{scale = [1, 2], file = "note"}', "Real", "9.0"),
        ("latest", '["2024-01-31", "3 Feb 2024"]', "Time", "2024-02-01T00:00:00Z"),
        ("say", '"a; b"', "[String]", '["a; b"]'),
    ]:
        assert shell(call(name, argument, result)).startswith(expected + " :: ")
    assert shell(call("say", '"shown"', "UNIT")) == "[web1] shown"
    assert shell(call("counted", "(length [1..5])", "[Int]") + " |> take 2") == "[5,6] :: [Int]"
    assert (site.folder / "restarts").read_text() == "app\n"


def test_a_mismatch_shows_both_types_and_runs_nothing(shell, site):
    for name, argument, result, *expected in [
        ("restart", "5", "Int", "`restart` has type String -> IO Int, but is called as Int -> IO Int"),
        ("restart", '"app"', "Bool", "String -> IO Int, but is called as String -> IO Bool"),
        ("seven", "1", "Int", "its argument is UNIT"),
        ("area", "1.0", "Real", "its 2 arguments go in one tuple"),
        ("say", '"a"', "Command", "a Command is run"),
        ("latest", '["2024-02-30"]', "Time", "`2024-02-30` in the argument is not a time", "no day 30 in February"),
        ("double", "True", "Bool", "no instance + Bool"),
        ("restrat", '"app"', "Int", "No function `restrat` is saved", "did you mean `restart`?"),
    ]:
        error = shell.run(call(name, argument, result)).err
        assert all(part in error for part in expected), error
    assert not (site.folder / "restarts").exists()


def test_a_name_is_only_a_name_that_the_owner_saved(shell, site):
    for name in "readFile", "Red", "type Colour", 'restart \\"x\\"', "../web1-store/restart", "", "a\\x00", "x" * 999:
        assert "No function" in shell.run(call(name, '"app"', "Int")).err
    assert not (site.folder / "restarts").exists()


def test_a_type_that_is_declared_alike_is_the_same(shell):
    shell(":: Colour = Red | Green")
    error = shell.run(call("flipped", "Red", "Colour")).err
    assert "two different types" in error and ":: Colour = Red | Blue" in error
    for declaration in ":: Colour = Red | Blue", ":: Colour = Blue | Red":
        shell(declaration)
        assert shell(call("flipped", "Red", "Colour") + " |> (\\found -> (found, found == Blue))").startswith(
            "(Blue,True)"
        )


def test_the_caller_sends_only_data(shell):
    shell(":: Hook = Hook (Int -> Int) | NoHook")
    for argument, what in [
        ("(\\x -> x + 1)", "a function"),
        ("[NoHook]", "a function"),
        ("(dynamic 1)", "a Dynamic"),
        ("{c = $(true)}", "a Command"),
        ("getPid", "an IO action"),
        ("[1..]", "endless, or larger than 16 MB"),
        ("(let xs = [1 : xs] in xs)", "endless"),
    ]:
        assert what in shell.run(call("same", argument, "Int")).err
    assert "a Channel" in shell.run("newChannel >>= \\c -> send c 1 >>| " + call("same", "c", "Int")).err


def sent(shell, argument, type_, kind=Kind.CALL, mode=calls.CALL):
    """Make a call without the caller's own checks, and return the host's error."""
    context = shell.session.workspace.context
    network, task = Network.of(context), values.make_tuple("restart", argument, values.NIL)
    scheme = calls.request_type(call_arguments.task_type(type_, types.INT))
    with closing(network.start(context, "web1")) as link:
        link.peer.send(network.packer.pack(kind, scheme, values.make_tuple(mode, False, task, "", "", False)))
        reply = link.receive()
    assert reply.kind is Kind.EXCEPTION
    return as_error(reply.dynamic).message


def test_the_host_takes_only_data(limited, site):
    workspace = limited.session.workspace
    with workspace.reading([workspace.library]) as environment:
        workspace.fetch(environment, entry := environment.entry("trim"))
    code = values.Thunk(values.applied, (workspace.linker.unshared(entry.meaning.ref), ("app",)))
    cycle = values.Thunk(None, None)
    cycle.held = values.CONS, 1, cycle
    wide, wide_type = 1, types.INT
    for _ in range(4):
        wide, wide_type = values.make_list([wide] * 7 * 7), types.applied(types.LIST, wide_type)
    assert "it holds code" in sent(limited, code, types.STRING)
    assert "a cycle" in sent(limited, cycle, types.applied(types.LIST, types.INT))
    assert "a Dynamic" in sent(limited, values.Dynamic(1, types.Scheme(0, types.INT)), types.DYNAMIC)
    assert "larger than 16 MB" in sent(limited, wide, wide_type)
    assert "larger than 16 MB" in sent(limited, "x" * (18 << 20), types.STRING)
    assert "String" in sent(limited, 5, types.STRING)
    assert "may not send code" in sent(limited, "app", types.STRING, kind=Kind.REQUEST)
    assert not (site.folder / "restarts").exists()


def test_a_key_with_only_names_can_do_nothing_else(limited, site):
    assert limited(call("restart", '"app"', "Int")) == "1 :: Int"
    saved, unsaved = [limited.run(call(name, "UNIT", "UNIT")).err for name in ("wipe", "wipo")]
    assert "The key ana may not call `wipe`" in saved and saved.replace("wipe", "wipo") == unsaved
    assert "No function `unsaved` is saved" in limited.run(call("unsaved", "UNIT", "UNIT")).err
    for line in 'on "web1" (pure 1)', 'pull "web1" "restarts" "copy"', 'at "web1" (take 1) [1]':
        error = limited.run(line).err
        assert "The key ana may not send code" in error and "only `restart`, `seven`" in error
    assert (site.folder / "restarts").read_text() == "app\n"


def test_names_and_rights_combine(shell, site):
    give(site, allow=["pure"], only=["restart"])
    assert shell(call("restart", '"app"', "Int")) == shell('on "web1" (pure 1)') == "1 :: Int"
    assert "may not call `wipe`" in shell.run(call("wipe", "UNIT", "UNIT")).err


def test_a_named_zone_needs_no_right(shell, site):
    give(site, allow=["pure"])
    assert shell('on "web1" (pure (formatTimeIn "Asia/Tokyo" "%R" "2024-01-01"))') == '"09:00" :: String'


def test_a_limited_key_without_names_may_call_nothing(shell, site):
    give(site, allow=["pure"])
    assert "no function is offered to it" in shell.run(call("seven", "UNIT", "Int")).err
    assert command(["famke", "offers", "web1"]) == ("", "web1 offers nothing to this key\n", 0)


def test_an_offered_function_runs_as_the_owner(limited):
    assert limited(call("setting", '"OWNERS_SETTING"', "(Maybe String)")) == 'Just "blue" :: Maybe String'
    assert limited(call("nested", "UNIT", "String")) == '"x" :: String'
    assert limited(call("whereAmI", "UNIT", "String")) == '"web1" :: String'


def test_a_secret_can_be_the_argument(limited, site):
    Path("token").write_text("swordfish\n")
    assert limited('readSecret "token" >>= \\t -> ' + call("tokenSize", "t", "[String]")) == '["9"] :: [String]'
    assert command(["grep", "-r", "swordfish", str(site.home)]).status == 1


def test_calls_and_refusals_are_recorded(limited, site):
    limited(call("restart", '"app"', "Int"))
    limited.run(call("refused", "UNIT", "Int"))

    def is_recorded():
        log = command(["famke", "log"], env={"ESTHER_HOME": str(site.home)}).out
        return re.search(r"ana +call +restart\n", log) and re.search(r"ana +refusal +.* may not call `refused`", log)

    eventually(is_recorded)


def test_a_failure_does_not_show_the_owners_command(limited):
    failed = limited.run(call("signIn", "UNIT", "UNIT"))
    assert "web1: A program exited with status 3" in failed.err and "hunter22" not in failed.err


def test_a_dry_run_simulates_for_a_key_with_all_rights(shell, site):
    done = esther("--dry-run", "-c", call("restart", '"app"', "Int"))
    assert (done.out, done.status) == ("1 :: Int\n", 0) and "restarts" in done.err
    assert not (site.folder / "restarts").exists()


def test_a_dry_run_only_checks_for_a_limited_key(limited, site):
    done = esther("--dry-run", "-c", call("restart", '"app"', "Int"))
    assert (done.out, done.status) == ("0 :: Int\n", 0) and "call `restart` (not run" in done.err
    assert "restarts" not in done.err and not (site.folder / "restarts").exists()
    assert "is called as Int" in esther("--dry-run", "-c", call("restart", "5", "Int")).err


def test_calls_combine_as_other_actions_do(shell):
    assert "Timed out" in shell.run("timeout 0.2 " + call("slow", "UNIT", "UNIT")).err
    assert shell.run("retry 2 " + call("flaky", "UNIT", "Int")).out == "1 :: Int\n"
    line = 'callAll ["web1", "unknown"] "double" 2 |> (\\all -> (successes all, map fst (failures all)))'
    assert shell(f"({line} :: IO ([(String, Int)], [String]))").startswith('([("web1",4)],["unknown"])')


def test_offers_lists_what_the_key_may_call(shell, site):
    assert {"wipe", "double", "restart"} <= (names := set(command(["famke", "offers", "web1"]).out.split()))
    assert not {"Red", "readFile"} & names
    give(site, only=["restart,double,unsaved"])
    expected = "double :: a -> a | + a\nrestart :: String -> IO Int\n    Restarts a service.\n    It notes the name.\n"
    assert command(["famke", "offers", "web1"]) == (expected, "", 0)


def test_offers_cannot_control_the_terminal(monkeypatch, capsys):
    monkeypatch.setattr(offers, "ask", lambda *_: [Offer("a\nb", "\x1b[2J", "one\rtwo\nc :: Int")])
    offers.show(None, "web1")
    assert capsys.readouterr().out == "a b :: \\x1b[2J\n    one\\rtwo\n    c :: Int\n"


def test_trust_warns_of_a_name_that_is_not_saved(site):
    done = command(["famke", "trust", "ab" * 32, "--only", "restart,restrat"], env={"ESTHER_HOME": str(site.home)})
    assert (done.err, done.status) == ("No function restrat is saved yet\n", 0)
