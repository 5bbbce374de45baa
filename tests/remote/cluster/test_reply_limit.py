"""How much a cluster may send. It is a real one on loopback, whose scheduler some tests make misbehave."""

import os
from contextlib import closing

import pytest
from distributed import Client
from support.clusters import Cluster

TEXT = 'text n = join "" (repeatn (n / 1000) (join "" (repeatn 1000 "x")))'

# Each makes `frames`, which the scheduler sends in place of results, or else the raw `data`.
LIES = {
    "a length": "data = struct.pack('Q', 1 << 40)",
    "a later frame": "data = struct.pack('5Q', 32, 2, 8, 1 << 40, 0)",
    "many frames": "frames = [b''] * 100_000",
    "compression": """
packer = zlib.compressobj(1)
packed = b''.join([packer.compress(bytes(10**6)) for _ in range(200)]) + packer.flush()
frames = [pack({'__Serialized__': 1}), pack({'num-sub-frames': 1, 'compression': ['zlib']}), packed]""",
    "one frame many times": """
header = {'num-sub-frames': 1, 'serializer': 'pickle', 'writeable': []}
frames = [pack([{'__Serialized__': 1}] * 500), pack(header), pickle.dumps(bytes(10**6))]""",
    "a pickle": r"""
header = {'num-sub-frames': 0, 'pickled-obj': b'\x80\x03cbuiltins\nbytes\nI500000000\n\x85R.'}
frames = [pack({'__Pickled__': 1}), pack(header)]""",
}
LYING = """
import asyncio, pickle, struct, zlib
from msgpack import packb as pack
from distributed.protocol.utils import pack_frames
frames = []
{lie}
if frames:
    data = struct.pack('Q', len(body := pack_frames(frames))) + body
async def gather(comm, keys, **_):
    await comm.stream.write(data)
dask_scheduler.handlers['gather'] = gather
"""


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with closing(Cluster(tmp_path_factory.mktemp("cluster"))) as made:
        made.add_worker(threads=2)
        yield made


@pytest.fixture
def at(shell, cluster, monkeypatch):
    monkeypatch.setenv("FAMKE_REPLY_MB", "2")
    shell(TEXT)
    return f'"{cluster.address}"'


@pytest.fixture
def on_scheduler(cluster):
    with Client(cluster.address, set_as_default=False) as client:

        def run(source):
            client.run_on_scheduler(lambda dask_scheduler: exec(source, {"dask_scheduler": dask_scheduler}))

        yield run
        run("dask_scheduler.handlers['gather'] = dask_scheduler.gather")


def assert_refused(shell, cluster, line):
    outcome = shell.run(line)
    message = f"The cluster at {cluster.address} sent more than 2 MB at once; FAMKE_REPLY_MB sets that limit"
    assert (outcome.status, message in outcome.err) == (1, True), outcome


def test_an_answer_over_the_limit_fails_until_that_is_raised(shell, cluster, at):
    for line in (
        f"[2100000] |> parMapOn {at} text |> map size",
        f"[9000000] |> parMapOn {at} text |> map size",
        f"onCluster {at} (run $(head -c 9000000 /dev/zero))",
    ):
        assert_refused(shell, cluster, line)
    assert shell(f"[1900000] |> parMapOn {at} text |> map size") == "[1900000] :: [Int]"
    os.environ["FAMKE_REPLY_MB"] = "10"
    assert shell(f"[9000000] |> parMapOn {at} text |> map size") == "[9000000] :: [Int]"
    os.environ["FAMKE_REPLY_MB"] = "2 GB"
    assert "FAMKE_REPLY_MB must be a whole number" in shell.run(f"[1] |> parMapOn {at} inc").err


def test_answers_that_fit_pass_however_dask_groups_them(shell, at, on_scheduler):
    line = f"repeatn 20 1900000 |> parMapOn {at} text |> map size |> sum"
    assert shell(line) == "38000000 :: Int"
    on_scheduler("""
asked = set()
async def gather(keys, **_):
    reply, is_first = await dask_scheduler.gather(keys), not asked.issuperset(keys)
    asked.update(keys)
    return {**reply, 'other results': bytes(8_000_000 * is_first)}
dask_scheduler.handlers['gather'] = gather""")
    assert shell(f"[1..5] |> parMapOn {at} inc") == "[2,3,4,5,6] :: [Int]"


def test_a_reply_that_claims_or_grows_to_more(shell, cluster, at, on_scheduler):
    for lie in LIES.values():
        on_scheduler(LYING.format(lie=lie))
        assert_refused(shell, cluster, f"[1] |> parMapOn {at} inc")


def test_a_report_that_nobody_asked_for(shell, cluster, at, on_scheduler):
    on_scheduler("""
import asyncio
async def gather(keys, **_):
    for name in dask_scheduler.client_comms:
        if 'esther' in name:
            dask_scheduler.client_send(name, {'op': 'event', 'topic': 'print', 'event': bytes(9_000_000)})
    await asyncio.Event().wait()
dask_scheduler.handlers['gather'] = gather""")
    assert_refused(shell, cluster, f"[1] |> parMapOn {at} inc")
    on_scheduler("dask_scheduler.handlers['gather'] = dask_scheduler.gather")
    assert shell(f"[1] |> parMapOn {at} inc") == "[2] :: [Int]"
