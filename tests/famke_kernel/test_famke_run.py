"""What a process gets from its caller, and what the caller gets back."""

import hashlib
import os
import random
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from famke_test_site import PATIENCE, RUNNER, Site, all_end, descriptors, eventually, pids_in, state

from famke import control
from famke.client import FamkeError
from famke.protocol import CHUNK_BYTES, WINDOW


def test_each_run_is_a_fresh_fork_of_one_warm_parent(site: Site) -> None:
    source = """
import threading
assert threading.current_thread() is threading.main_thread() and len(os.listdir("/proc/self/task")) == 1
assert "zmq" not in sys.modules and not hasattr(sys, "mark")
sys.mark = True
result = b"%d %d %d" % (os.getpid(), os.getppid(), IMPORTED_BY)
"""
    first, second = pids_in(site.run(source)), pids_in(site.run(source))
    assert len({first[0], second[0], os.getpid()}) == 3
    assert first[1] == first[2] == second[1] == second[2]
    assert site.run("result = home.encode()") == bytes(site.home.resolve())


def test_a_process_has_the_surroundings_of_its_own_caller(site: Site, tmp_path: Path) -> None:
    site.run("", env={"EARLIER": "1"})
    folder = tmp_path / os.fsdecode(b"not utf-8 \xff")
    folder.mkdir()
    source = """
import subprocess
result = repr((os.getcwdb(), os.umask(0), subprocess.check_output("/usr/bin/env"), time.timezone)).encode()
"""
    mask = os.umask(0o027)
    try:
        seen = site.run(source, cwd=str(folder), env={"ODD": os.fsdecode(b"\xfe"), "TZ": "AAA-2"})
    finally:
        os.umask(mask)
    assert seen.decode() == repr((bytes(folder.resolve()), 0o027, b"ODD=\xfe\nTZ=AAA-2\n", -7200))


def test_a_process_reads_nothing_and_inherits_only_its_link(site: Site) -> None:
    site.linger()
    assert site.run("result = os.readlink(b'/proc/self/fd/0') + sys.stdin.buffer.read()") == b"/dev/null"
    assert site.run("result = b'%d' % len(os.listdir('/proc/self/fd'))") == b"5"  # 0, 1, 2, the link and the listing.
    assert site.printed("os.system('ls /proc/self/fd')")[1].split() == [b"0", b"1", b"2", b"3"]


def test_all_output_arrives_in_order_before_the_result(site: Site) -> None:
    source = """
for n in range(5000):
    os.write(1 + n % 2, b"%d " % n)
os.system("echo child; echo child >/dev/stderr")
print("unflushed", end="")
"""
    assert site.printed(source) == {
        1: b"".join(b"%d " % n for n in range(0, 5000, 2)) + b"child\nunflushed",
        2: b"".join(b"%d " % n for n in range(1, 5000, 2)) + b"child\n",
    }


def test_output_arrives_while_the_process_runs(site: Site, tmp_path: Path) -> None:
    source = "print('waiting')\nwhile not os.path.exists('go'): time.sleep(0.01)\nresult = b'went'"
    assert site.run(source, cwd=str(tmp_path), output=lambda *_: (tmp_path / "go").touch()) == b"went"


def test_a_background_child_does_not_delay_the_result(site: Site) -> None:
    child = int(site.run("import subprocess; result = b'%d' % subprocess.Popen(['sleep', '60']).pid"))
    assert state(child) not in ("", "Z")
    os.kill(child, 9)


def test_payloads_of_awkward_sizes_come_back_whole(site: Site) -> None:
    for size in (0, 1, CHUNK_BYTES - len("result = data\0"), CHUNK_BYTES, WINDOW * CHUNK_BYTES + 1):
        data = random.Random(size).randbytes(size)
        assert site.run("result = data", data) == data


def test_100_megabytes_pass_through_a_small_kernel(site: Site) -> None:
    data = random.Random(0).randbytes(1_000_000) * 100
    assert hashlib.sha1(site.run("result = data", data)).digest() == hashlib.sha1(data).digest()
    status = Path(f"/proc/{site.kernel_pid()}/status").read_text()
    assert int(status.partition("VmHWM:")[2].split()[0]) < 80_000  # kB


def test_a_slow_reader_stalls_the_writer_and_loses_nothing(site: Site, tmp_path: Path) -> None:
    source = """
import select
os.set_blocking(1, False)
written = 0
while written < 50_000_000 and (select.select([], [1], [], 0.3)[1]):
    written += os.write(1, bytes(4096))
open("stalled", "w").close()
result = b"%d" % written
"""
    sizes = []

    def read_slowly(_: int, data: bytes) -> None:
        assert eventually((tmp_path / "stalled").exists)
        sizes.append(len(data))

    written = int(site.run(source, cwd=str(tmp_path), output=read_slowly))
    assert sum(sizes) == written < 50_000_000


def test_runs_nest(site: Site) -> None:
    source = f"""
from famke.client import Client
request = b"print('inner'); result = b'%d %d' % (os.getpid(), os.getppid())"
inner = Client(home, {RUNNER!r}).run("localhost", request, cwd=".", env=os.environ, output=os.write)
result = b"%d %d " % (os.getpid(), os.getppid()) + inner
"""
    printed = bytearray()
    outer, outer_parent, inner, inner_parent = pids_in(site.run(source, output=lambda _, data: printed.extend(data)))
    assert outer != inner
    assert outer_parent == inner_parent
    assert printed == b"inner\n"


def test_threads_share_a_client(site: Site) -> None:
    requests = [b"%d" % n for n in range(40)]
    with ThreadPoolExecutor(8) as pool:
        assert list(pool.map(lambda data: site.run("result = data", data), requests, timeout=PATIENCE)) == requests


def test_runs_leave_no_zombie_and_no_descriptor(site: Site) -> None:
    warm_parent = site.warm_parent_pid()
    watched = [os.getpid(), site.kernel_pid(), warm_parent]
    before = [descriptors(pid) for pid in watched]
    for _ in range(10):
        assert state(int(site.run("result = b'%d' % os.getpid()"))) == ""
        with pytest.raises(FamkeError):
            site.run("os._exit(1)")
    assert eventually(lambda: all(descriptors(pid) <= count for pid, count in zip(watched, before, strict=True)))
    assert control.processes(str(site.home)) == []
    control.stop(str(site.home))
    assert all_end(*watched[1:])


def test_bad_arguments_are_named(site: Site) -> None:
    with pytest.raises(FamkeError, match='unknown host "elsewhere"'):
        site.client.run("elsewhere", b"", cwd="/", env={}, output=print)
    with pytest.raises(FamkeError, match="cannot enter /no/such/folder on localhost: No such file"):
        site.run("", cwd="/no/such/folder")
    with pytest.raises(FamkeError, match="environment variable 'A=B'"):
        site.run("", env={"A=B": "1"})
    with pytest.raises(FamkeError, match="exceeds the limit"):
        site.run("", env={"HUGE": "x" * 5_000_000})
    site.client.close()
    with pytest.raises(FamkeError, match="closed"):
        site.run("")
