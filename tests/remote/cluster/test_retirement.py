"""Workers that Dask retires in the middle of Esther's work, as it does when a cluster scales down."""

import os
import signal
from contextlib import closing

import pytest
from distributed import Client
from support.background import noted_process, started
from support.clusters import Cluster
from support.processes import eventually, is_running


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    with closing(Cluster(tmp_path_factory.mktemp("cluster"))) as made:
        yield made


@pytest.fixture
def cluster(shared, home):
    yield shared
    for worker in shared.workers():
        worker.kill()
        worker.wait()


def held_action(tmp_path):
    """It notes which process runs it, and gives 7 once the file `go` exists."""
    hold = f'run $(sh -c "until [ -e {tmp_path}/go ]; do sleep 0.05; done")'
    return f'getPid >>= \\pid -> appendFile "{tmp_path}/log" $"{{pid}}\\n" >>| {hold} >>| pure 7'


def retire(cluster, process, **options):
    with Client(cluster.address, set_as_default=False) as client:
        pids = client.run(os.getpid)
        address = next(each for each, pid in pids.items() if pid == process)
        assert address in client.retire_workers([address], **options)


@pytest.mark.parametrize("is_last", [False, True])
def test_an_action_finishes_on_a_retired_worker_and_runs_once(cluster, tmp_path, is_last):
    processes = {process.pid: process for process in [cluster.add_worker() for _ in range(2)]}
    with started(f'onCluster "{cluster.address}" ({held_action(tmp_path)})') as shell:
        evaluator = noted_process(tmp_path / "log")
        worker = processes[evaluator.ppid()]
        retire(cluster, worker.pid, close_workers=not is_last)
        for other in set(processes.values()) - {worker} if is_last else ():
            other.kill()
        eventually(lambda: "Stopping worker" in cluster.log_of(worker))
        (tmp_path / "go").touch()
        assert shell.communicate(timeout=60) == ("7 :: Int\n", "")
    assert (tmp_path / "log").read_text() == f"{evaluator.pid}\n"
    assert worker.wait(60) == 0
    eventually(lambda: not is_running(evaluator.pid))


@pytest.mark.parametrize("ending", ["the line is interrupted", "the worker is killed"])
def test_a_retired_worker_and_the_line_do_not_wait_for_each_other_in_vain(cluster, tmp_path, monkeypatch, ending):
    monkeypatch.setenv("ESTHER_CLUSTER_SILENCE", "3")
    processes = {process.pid: process for process in [cluster.add_worker(), cluster.add_worker()]}
    with started(f'onCluster "{cluster.address}" ({held_action(tmp_path)})') as shell:
        evaluator = noted_process(tmp_path / "log")
        retire(cluster, (worker := processes[evaluator.ppid()]).pid)
        eventually(lambda: "Stopping worker" in cluster.log_of(worker))
        if ending == "the line is interrupted":
            shell.send_signal(signal.SIGINT)
            assert worker.wait(60) == 0
            with Client(cluster.address, set_as_default=False) as client:  # So it was told, and did not just give up.
                queues = client.run_on_scheduler(lambda dask_scheduler: [*dask_scheduler.extensions["queues"].queues])
            assert queues == []
        else:
            worker.kill()
            assert "A worker was lost" in shell.communicate(timeout=60)[1]
    eventually(lambda: not is_running(evaluator.pid))


def test_a_stream_of_actions_and_pure_work_outlast_all_their_workers(cluster, tmp_path):
    at, log, worker = f'"{cluster.address}"', tmp_path / "log", cluster.add_worker(2)
    step = f'primIO "note" (\\n -> appendLines "{log}" [toString n] >>| sleep 0.02 >>| pure n)'
    os.mkfifo(pipe := tmp_path / "pipe")
    line = f"$(cat {pipe}) |> parMapOn {at} size |> runFlowOnCluster {at} (each ({step})) |> sum"
    with started(line) as shell:
        with open(pipe, "w") as feed:
            for start in (0, 50):
                worker, old = cluster.add_worker(2), worker
                print(*["x" * n for n in range(start, start + 50)], sep="\n", file=feed, flush=True)
                eventually(lambda: log.exists() and len(log.read_text().split()) > start + 4)  # noqa: B023
                retire(cluster, old.pid)
        assert shell.communicate(timeout=120) == (f"{sum(range(100))} :: Int\n", "")
    assert sorted(map(int, log.read_text().split())) == list(range(100))
