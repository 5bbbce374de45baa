"""Work on a real Dask cluster on loopback. Most tests share one scheduler and its two workers."""

import os
import shutil
import signal
import socket
import sys
from contextlib import closing
from pathlib import Path

import psutil
import pytest
from distributed import Client
from support.background import noted_process, started
from support.clusters import Cluster
from support.jobs import Prompt
from support.processes import eventually, is_running
from support.shells import command, esther
from support.terminal import ctrl

import esther as api

SPIN = "spin n = if (n < 0) n (spin (n + 1))"
LONG_TEXT = 'text <- $(head -c 750000 /dev/urandom | base64 -w 0) |> join ""'


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    with closing(Cluster(tmp_path_factory.mktemp("cluster"))) as made:
        yield made


@pytest.fixture
def cluster(shared):
    while len(shared.workers()) < 2:
        shared.add_worker()
    return shared


@pytest.fixture
def at(cluster):
    return f'"{cluster.address}"'


@pytest.fixture
def bare(tmp_path):
    """A scheduler of the test's own, with no workers."""
    with closing(Cluster(tmp_path)) as made:
        yield made


def evaluators(cluster):
    return [child for worker in cluster.workers() for child in psutil.Process(worker.pid).children()]


def waiting_action(log):
    """It notes which process runs it, and then starts a program that waits."""
    return f'getPid >>= \\pid -> appendFile "{log}" $"{{pid}}\\n" >>| run $(sleep 600)'


def kill_worker_of(evaluator, cluster):
    next(worker for worker in cluster.workers() if worker.pid == evaluator.ppid()).kill()


def failure(shell, line):
    outcome = shell.run(line)
    assert outcome.status == 1, outcome
    return outcome.err


def test_a_secret_is_refused(shell, at):
    shell("t <- secretOf $(echo not-for-dask)")
    for line in f"[t] |> parMapOn {at} reveal", f"[1] |> parMapOn {at} (\\n -> n + size (reveal t))":
        assert "Cannot write out a secret" in shell.run(line).err


def test_maps_keep_their_order_and_stream(shell, at, cluster):
    shell("square n = n * n")
    assert shell(f"[1..20000] |> parMapOn {at} square |> (\\xs -> xs == map square [1..20000])") == "True :: Bool"
    assert shell(f"[1..] |> parMapOn {at} square |> take 3") == "[1,4,9] :: [Int]"
    assert shell(f"([] :: [Int]) |> parMapOn {at} square") == "[] :: [Int]"
    assert shell(f"[7, 7, 7] |> parMapOn {at} square") == "[49,49,49] :: [Int]"
    assert shell(f'$(seq 3) |> parMapOn "{cluster.file}" (\\s -> s +++ "é")') == '["1é","2é","3é"] :: [String]'
    assert len(evaluators(cluster)) == 2


def test_a_job_that_ends_while_results_are_fetched_does_not_harm_the_next(shell, at):
    for _ in range(25):
        assert shell(f"[1..] |> parMapOn {at} inc |> take 3") == "[2,3,4] :: [Int]"


def test_types_closures_and_deep_recursion_travel(shell, at):
    shell(":: Tree = Leaf | Node Tree Int")
    shell("depth n = if (n == 0) 0 (1 + depth (n - 1))")
    assert shell(f"[1, 2] |> parMapOn {at} (Node Leaf)") == "[Node Leaf 1,Node Leaf 2] :: [Tree]"
    assert shell(f"[1, 2] |> parMapOn {at} (\\n m -> n + m) |> map (\\f -> f 10)") == "[11,12] :: [Int]"
    assert shell(f"[300000] |> parMapOn {at} depth") == "[300000] :: [Int]"


def test_a_python_function_travels(shell, at):
    def triple(n: int) -> int:
        return 3 * n

    api.save("triple", triple)
    assert shell(f"[1, 2] |> parMapOn {at} triple") == "[3,6] :: [Int]"


def test_a_failure_or_an_endless_item_comes_after_the_results_before_it(shell, at):
    assert "Division by zero" in failure(shell, f"[2, 1, 0] |> parMapOn {at} (\\n -> 10 / n)")
    shell("tenth n = 10 / n")
    assert "in `tenth`, at 1:14" in failure(shell, f"[2, 1, 0] |> parMapOn {at} tenth")
    assert shell(f"[2, 1, 0] |> parMapOn {at} (\\n -> 10 / n) |> take 2") == "[5,10] :: [Int]"
    shell(SPIN)
    assert shell(f"[1..] |> parMapOn {at} (\\n -> if (n == 301) (spin 0) n) |> take 300 |> last") == "300 :: Int"


def test_folds_keep_their_order_and_use_the_start_once(shell, at):
    assert shell(f"[1..20000] |> parFoldOn {at} (+) 5") == "200010005 :: Int"
    assert shell(f"[] |> parFoldOn {at} (+) 5") == "5 :: Int"
    line = f'[1..500] |> parFoldMapOn {at} toString (+++) ">" |> (\\s -> s == join "" [">" : map toString [1..500]])'
    assert shell(line) == "True :: Bool"
    assert "Division by zero" in failure(shell, f"[1, 0] |> parFoldMapOn {at} (\\n -> 1 / n) (+) 0")


def test_equal_actions_each_run_and_leave_no_trace(shell, at, tmp_path):
    log = tmp_path / "log"
    shell(f'mapM_ (\\_ -> onCluster {at} (appendFile "{log}" "x" >>| setEnv "LEFT" "1")) [1..4]')
    assert log.read_text() == "xxxx"
    assert shell(f'onCluster {at} (getEnv "LEFT")') == "Nothing :: Maybe String"
    assert shell(f"onCluster {at} (run $(echo hello))").endswith("] hello")
    assert shell(f'onCluster {at} (setEnv "FAMKE_IDLE_SECONDS" "0" >>| on "localhost" (pure 1))') == "1 :: Int"
    assert 'Cannot read "/no/file"' in failure(shell, f'onCluster {at} (readFile "/no/file")')


def test_ctrl_z_makes_a_job_of_a_line_whose_action_runs_once(home, at, tmp_path):
    os.mkfifo(gate := tmp_path / "gate")
    action = f'appendFile "{tmp_path}/log" "x" >>| readLines "{gate}" |> hd'
    with Prompt(columns=400) as prompt:
        prompt.send(f"onCluster {at} ({action})\r")
        prompt.wait_until((tmp_path / "log").exists)
        prompt.press(ctrl("z"), "Stopped")
        gate.write_text("passed\n")
        assert prompt.answer(f"[1, 2] |> parMapOn {at} inc") == ["[2,3] :: [Int]"]
        assert prompt.answer("fg")[1:] == ['"passed" :: String']
    assert (tmp_path / "log").read_text() == "x"


def test_a_lone_step_runs_on_a_worker_and_prints_in_the_format_asked_for(shell, cluster, at):
    pid = int(shell(f'runFlowOnCluster {at} (primIO "pid" (\\_ -> getPid)) 0').split()[0])
    assert pid in [evaluator.pid for evaluator in evaluators(cluster)]
    shell.session.workspace.context.shell.format = "csv"
    assert shell(f"onCluster {at} (printTable [{{a = 1, b = 2}}])").split() == ["a,b", "1,2"]


def test_a_flow_gives_what_it_does_here(shell, at):
    shell('mean = prim "sum" sum &&& prim "length" length >>> prim "divide" (uncurry (/))')
    shell('halve = label (prim "even" isEven) >>> (prim "half" (\\n -> n / 2) ||| prim "same" id)')
    for flow in (
        "mean",
        "each halve >>> mean",
        "constructAll [each (halve &&& halve), each (idFlow &&& idFlow)]",
        'each (primIO "io" pure)',
    ):
        assert shell(f"runFlowOnCluster {at} ({flow}) [1..9]") == shell(f"runFlow ({flow}) [1..9]")
    assert shell(f"runFlowOnCluster {at} (each halve) [1..] |> take 4") == "[1,1,3,2] :: [Int]"
    assert shell(f"$(seq 200000) |> map toInt |> runFlowOnCluster {at} mean") == "100000 :: Int"


def test_a_flow_runs_each_action_once_and_on_the_workers(shell, cluster, at, tmp_path):
    shell(f'note = primIO "note" (\\n -> appendFile "{tmp_path}/log" $"{{n + 0}} " >>| getPid)')
    pids = shell(f"runFlowOnCluster {at} (each note) [1..20] |> map toString |> unwords").split('"')[1].split()
    assert sorted(map(int, (tmp_path / "log").read_text().split())) == list(range(1, 21))
    assert set(map(int, pids)) == {evaluator.pid for evaluator in evaluators(cluster)}
    assert shell.run(f"dryRun (runFlowOnCluster {at} (note &&& note) 0)").status == 0
    assert len((tmp_path / "log").read_text().split()) == 20


def test_forks_within_parts_spread_and_effects_keep_their_order(shell, cluster, at):
    shell('pid = primIO "pid" (\\_ -> getPid)')
    line = f"runFlowOnCluster {at} (each pid &&& idFlow) [1..8] |> fst |> removeDup |> sort"
    assert shell(line) == f"[{','.join(map(str, sorted(each.pid for each in evaluators(cluster))))}] :: [Int]"
    shell('say = primIO "say" (\\s -> println (s +++ ""))')
    said = shell(f'runFlowOnCluster {at} (each say >>> constFlow "done" >>> say) ["x", "y"]')
    assert [line.rpartition("] ")[2] for line in said.splitlines()[2:]] == ["done"]


def test_a_failing_part_names_itself_and_stops_the_others(shell, at, tmp_path):
    log = tmp_path / "log"
    shell(f'slow = primIO "slow" (\\_ -> {waiting_action(log)})')
    shell(f'bad = primIO "bad" (\\n -> run $(sh -c "until [ -s {log} ]; do sleep 0.01; done") >>| pure (1 / n))')
    assert 'The step "bad" failed: Division by zero' in failure(shell, f"runFlowOnCluster {at} (slow &&& bad) 0")
    eventually(lambda: not is_running(int(log.read_text())))


def test_a_pure_part_survives_a_lost_worker_and_one_that_acts_does_not(home, cluster, at, tmp_path):
    frozen = cluster.workers()[0]
    with Client(cluster.address, set_as_default=False) as client:
        address = next(each for each, pid in client.run(os.getpid).items() if pid == frozen.pid)
        frozen.send_signal(signal.SIGSTOP)
        with started(f'runFlowOnCluster {at} (prim "sum" sum &&& prim "length" length) [1..4]') as shell:
            eventually(lambda: client.processing()[address])
            frozen.kill()
            assert shell.communicate(timeout=60) == ("(10,4) :: (Int, Int)\n", "")
    step = f'primIO "slow" (\\_ -> {waiting_action(log := tmp_path / "log")})'
    cluster.add_worker()
    with started(f"runFlowOnCluster {at} (each ({step})) [1]") as shell:
        evaluator = noted_process(log)
        kill_worker_of(evaluator, cluster)
        assert 'The part "slow" failed: A worker was lost' in shell.communicate(timeout=60)[1]
    assert log.read_text() == f"{evaluator.pid}\n"


def test_an_answer_that_could_act_is_refused(shell, at):
    assert "is refused, as it holds an IO action" in failure(
        shell, f'["a"] |> parMapOn {at} (\\p -> readFile p) |> length'
    )


def test_the_gateway_opens_no_pickle(tmp_path):
    program = f"""
import os, pickle, distributed.protocol.pickle as dask
from esther.remote.cluster import unpickling
class Maker:
    def __reduce__(self): return os.mkdir, ({str(tmp_path / "made")!r},)
data = pickle.dumps(Maker())
unpickling.forbid()
print(type(dask.loads(data)).__name__)
pickle.loads(data)"""
    outcome = command([sys.executable, "-c", program])
    assert (outcome.out, "posix.mkdir may not be unpickled" in outcome.err) == ("PickledException\n", True)
    assert not (tmp_path / "made").exists()


def test_pure_work_survives_a_lost_worker_and_reaches_one_that_joins_late(home, cluster, at, tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    line = f"$(cat {pipe}) |> parMapOn {at} (\\s -> sum [1..toInt s + 20000]) |> mapM_ println"
    expected = [sum(range(n + 20001)) for n in range(900)]
    with Client(cluster.address, set_as_default=False) as client, started(line) as shell, open(pipe, "w") as feed:

        def results(numbers, *, lost):
            """The worker is frozen until it has been given a chunk, so that it is surely lost with one."""
            address = next(each for each, pid in client.run(os.getpid).items() if pid == lost.pid)
            lost.send_signal(signal.SIGSTOP)
            print(*numbers, sep="\n", file=feed, flush=True)
            eventually(lambda: client.processing()[address])
            lost.kill()
            lost.wait()
            return [int(shell.stdout.readline()) for _ in numbers]

        first, second = cluster.workers()
        assert results(range(450), lost=first) == expected[:450]
        cluster.add_worker()
        assert results(range(450, 900), lost=second) == expected[450:]


def test_a_silent_worker_is_given_up(home, bare):
    """A healthy worker that a slow machine keeps silent is given up too, so there is always one more."""

    def has_ended():
        if bare.workers() == [frozen]:
            bare.add_worker()
        return shell.poll() is not None

    os.environ["ESTHER_CLUSTER_SILENCE"], os.environ["ESTHER_CLUSTER_TIMEOUT"] = "1.5", "120"
    (frozen := bare.add_worker()).send_signal(signal.SIGSTOP)
    with (
        Client(bare.address, set_as_default=False) as client,
        started(f'[1..100] |> parFoldOn "{bare.address}" (+) 0') as shell,
    ):
        eventually(lambda: not client.nthreads())
        eventually(has_ended)
        assert shell.communicate() == ("5050 :: Int\n", "")


@pytest.fixture
def watcher(cluster):
    """A client. Dask drops the copies that no task needs just now: here only when asked, not every two seconds."""
    with Client(cluster.address, set_as_default=False) as client:
        client.amm.stop()
        yield client
        client.amm.start()


def fetched(client):
    logs = client.run(lambda dask_worker: list(dask_worker.transfer_incoming_log)).values()
    return sum(entry["total"] for log in logs for entry in log)


def test_code_goes_once_to_each_worker(shell, watcher, at):
    before, line = fetched(watcher), f"[1..5000] |> parMapOn {at} (\\n -> n + size text) |> last"
    shell(LONG_TEXT)
    assert shell(line) == "1005000 :: Int"
    assert 1_000_000 < fetched(watcher) - before < 1_100_000  # One worker made it, and the other fetched it.
    shell.session.workspace.close()
    eventually(lambda: not watcher.who_has())


def test_code_does_not_go_again_when_dask_drops_its_copies(home, watcher, at, tmp_path):
    def work_on_both():
        pids = set()
        while len(pids) < 2:
            print(*range(8), sep="\n", file=feed, flush=True)
            pids.update(int(shell.stdout.readline()) for _ in range(8))

    def has_no_copies():
        watcher.amm.run_once()
        return all(len(holders) < 2 for holders in watcher.who_has().values())

    os.mkfifo(pipe := tmp_path / "pipe")
    step = 'primIO "pid" (\\s -> if (s == text) (pure 0) getPid)'
    before, line = fetched(watcher), f"$(cat {pipe}) |> runFlowOnCluster {at} (each ({step})) |> mapM_ println"
    with started(LONG_TEXT, line) as shell, open(pipe, "w") as feed:
        assert shell.stdout.readline() == "text :: String\n"
        work_on_both()
        eventually(has_no_copies)
        work_on_both()
        assert 1_000_000 < fetched(watcher) - before < 1_100_000
        watcher.run(lambda dask_worker: dask_worker.extensions["esther"].setups.clear())
        work_on_both()
    eventually(lambda: not watcher.who_has())


def test_an_action_whose_worker_is_lost_is_not_run_again(home, cluster, at, tmp_path):
    with started(f"onCluster {at} ({waiting_action(log := tmp_path / 'log')})") as shell:
        evaluator = noted_process(log)
        (program,) = evaluator.children()
        kill_worker_of(evaluator, cluster)
        assert shell.wait(60) == 1
        assert "A worker was lost after it had started an action" in shell.stderr.read()
    assert log.read_text() == f"{evaluator.pid}\n"
    eventually(lambda: not is_running(evaluator.pid) and not is_running(program.pid))


def test_nor_is_it_run_again_by_a_worker_that_must_first_fetch_the_code(home, cluster, at, tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    step = f'primIO "step" (\\s -> when (s == "wait") ({waiting_action(log := tmp_path / "log")}) >>| pure s)'
    line = f"$(cat {pipe}) |> runFlowOnCluster {at} (each ({step})) |> mapM_ println"
    with started(line) as shell, open(pipe, "w") as feed:
        print("pass", file=feed, flush=True)
        assert shell.stdout.readline() == "pass\n"
        print("wait", file=feed, flush=True)
        evaluator = noted_process(log)
        kill_worker_of(evaluator, cluster)
        assert shell.wait(60) == 1
        assert "A worker was lost after it had started an action" in shell.stderr.read()
    assert log.read_text() == f"{evaluator.pid}\n"


def test_an_action_whose_evaluator_is_lost_is_not_run_again(home, at, tmp_path):
    with started(f"onCluster {at} ({waiting_action(log := tmp_path / 'log')})") as shell:
        (evaluator := noted_process(log)).kill()
        assert shell.wait(60) == 1
        assert "was killed by signal 9" in shell.stderr.read()
    assert log.read_text() == f"{evaluator.pid}\n"


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_the_end_of_a_line_cancels_an_action(home, at, tmp_path, number):
    with started(f"onCluster {at} ({waiting_action(log := tmp_path / 'log')})") as shell:
        left = [(evaluator := noted_process(log)), *evaluator.children(), *psutil.Process(shell.pid).children()]
        os.killpg(shell.pid, number)
        assert shell.wait(60) == (130 if number == signal.SIGINT else -number)
        eventually(lambda: not any(is_running(process.pid) for process in left))


def test_a_time_limit_frees_the_workers(shell, at):
    shell(SPIN)
    assert shell(f"[1..4] |> parMapOn {at} id") == "[1,2,3,4] :: [Int]"
    shell.run(f"timeout 1 ([1..] |> parMapOn {at} spin |> sum)")
    assert shell(f"[1..4] |> parMapOn {at} id") == "[1,2,3,4] :: [Int]"


def test_a_dry_run_connects_to_nothing(home, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as server:
        at = f'"127.0.0.1:{server.getsockname()[1]}"'
        lines = f'onCluster {at} (writeFile "made" "")', f"[1..4] |> parFoldMapOn {at} (\\n -> n * n) (+) 0"
        outcome = esther("--dry-run", "-c", lines[0], "-c", lines[1])
        assert (outcome.out, outcome.status, os.listdir()) == ("30 :: Int\n", 0, [])
        assert "the cluster at tcp://127.0.0.1" in outcome.err
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()


@pytest.mark.parametrize("address", ["", ":8786", "here", "tcp://0.0.0.0:1", "inproc://a/1/1", "a:99999", "ws://a:1"])
def test_a_bad_address(shell, address):
    assert "is not the address of a Dask scheduler" in failure(shell, f'parMapOn "{address}" id [1]')


def test_bad_settings(shell):
    Path("s.json").write_text("[]")
    assert "is not a Dask scheduler's file" in failure(shell, 'parMapOn "s.json" id [1]')
    os.environ["ESTHER_CLUSTER_TIMEOUT"] = "soon"
    assert "must be a number of seconds" in failure(shell, 'parMapOn "127.0.0.1:1" id [1]')
    os.environ["ESTHER_CLUSTER_CA"] = "missing.pem"
    assert 'Cannot read ESTHER_CLUSTER_CA "missing.pem"' in failure(shell, 'parMapOn "127.0.0.1:1" id [1]')
    os.environ["ESTHER_CLUSTER_CA"] = "s.json"
    assert "is not encrypted" in failure(shell, 'parMapOn "tcp://127.0.0.1:1" id [1]')


def test_the_shell_never_imports_dask_and_says_how_to_get_it(home, at):
    def run(prelude):
        program = f"import sys, esther\n{prelude}\nprint(esther.evaluate('parMapOn {at} id [1] |> sum'))"
        return command([sys.executable, "-c", f"{program}\nprint({{'dask', 'distributed'}} & set(sys.modules))"])

    assert run("").out == "1\nset()\n"
    assert "-m pip install 'dask[distributed]'" in run("sys.modules['distributed'] = None").err


def test_a_scheduler_that_is_not_there_or_is_silent(shell):
    with socket.socket() as server:
        server.bind(("127.0.0.1", 0))
        line = f'parMapOn "127.0.0.1:{server.getsockname()[1]}" id [1]'
        for seconds in "0.000001", "1":  # With the first, Dask gives up before it hears of the refusal.
            os.environ["ESTHER_CLUSTER_TIMEOUT"] = seconds
            assert "Connection refused" in failure(shell, line)
        server.listen()
        assert "it does not answer" in failure(shell, line)


def test_a_cluster_that_is_empty_then_lacks_esther_then_dies(shell, bare, tmp_path):
    os.environ["ESTHER_CLUSTER_TIMEOUT"] = "6"  # It also limits the time to connect.
    line = f'parMapOn "{bare.address}" id [1]'
    assert "No worker has been connected" in failure(shell, line)
    del os.environ["ESTHER_CLUSTER_TIMEOUT"]
    worker = bare.add_worker(prelude=f"import sys; sys.path.remove({str(Path(api.__file__).parent.parent)!r})")
    assert "cannot import Esther" in failure(shell, line)
    worker.kill()
    bare.add_worker()
    with started(f'onCluster "{bare.address}" ({waiting_action(log := tmp_path / "log")})') as other:
        noted_process(log)
        bare.scheduler.kill()
        assert other.wait(60) == 1
        assert "Lost the Dask scheduler" in other.stderr.read()


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs the package openssl")
def test_tls(shell, tmp_path):
    for name in "ours", "other":
        options = f"-x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN={name} -days 2"
        files = f"-keyout {name}.key -out {name}.pem"
        assert command(["openssl", "req", *options.split(), *files.split()], cwd=tmp_path).status == 0

    def use(authority, certificate, key):
        paths = [f"{tmp_path}/{authority}.pem", f"{tmp_path}/{certificate}.pem", f"{tmp_path}/{key}.key"]
        os.environ.update({f"ESTHER_CLUSTER_{n}": path for n, path in zip(("CA", "CERT", "KEY"), paths, strict=True)})

    files = "--tls-ca-file", "ours.pem", "--tls-cert", "ours.pem", "--tls-key", "ours.key"
    with closing(Cluster(tmp_path, "--protocol", "tls", *files)) as cluster:
        cluster.add_worker(threads=2)
        assert cluster.address.startswith("tls://")
        line = f'[1..100] |> parFoldOn "{cluster.address}" (+) 0'
        assert "needs certificates" in failure(shell, line)
        use("ours", "ours", "ours")
        assert shell(line) == "5050 :: Int"
        assert shell(f'onCluster "{cluster.address}" (pure 1)') == "1 :: Int"
        use("other", "ours", "ours")
        assert "TLS failed" in failure(shell, line)
        use("ours", "ours", "other")
        assert "Cannot use the certificates" in failure(shell, line)
        use("ours", "other", "other")
        os.environ["ESTHER_CLUSTER_TIMEOUT"] = "1"
        assert "Cannot reach" in failure(shell, line)
