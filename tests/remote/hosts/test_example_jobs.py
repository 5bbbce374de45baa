"""The jobs in examples/jobs that span hosts. A relative path names another file on each node."""

import gzip
import os
import random
import re
import signal
import subprocess
import threading
from collections import Counter
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta, timezone
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import psutil
import pytest
from support.processes import eventually
from support.shells import ESTHER, command, esther

JOBS = Path(__file__).parents[3] / "examples" / "jobs"


@pytest.fixture
def hosts(node):
    return {name: node(name) for name in ("web1", "web2", "web3")}


def job(name, *arguments):
    return esther(JOBS / f"{name}.est", *arguments)


def rows(table):
    return [tuple(re.split(r" {2,}", line.strip())) for line in table.splitlines()[1:]]


def write_access_logs(folder, seed):
    """Return the 5xx of the last hour by URL. No request is within ten minutes of that hour's start."""
    chance, expected = random.Random(seed), Counter()
    for name, write in ("access.log", open), ("access.log.1", open), ("access.log.2.gz", gzip.open):
        with write(folder / name, "wb") as log:
            for _ in range(200):
                age, status = chance.choice([1, 20, 50, 70, 300]), chance.choice([200, 404, 500, 502, 503])
                zone = timezone(timedelta(hours=chance.choice([-8, 0, 2, 5.5])))
                stamp = (datetime.now(UTC) - timedelta(minutes=age)).astimezone(zone)
                url = chance.choice(["/", "/cart", "/cart", "/api/500", "/café", r"/a\"b", f"/only/{seed}"])
                request = f"{chance.choice(['GET', 'POST'])} {url}{chance.choice(['', '?q=[1]'])} HTTP/1.1"
                rest = chance.choice(["", r' "-" "agent \" 500 [x]"'])
                log.write(f'::1 - ann [{stamp:%d/%b/%Y:%T %z}] "{request}" {status} 512{rest}\n'.encode())
                expected[url] += age < 60 and status >= 500
            log.write(b'not a request \xff\n::1 - - [never] "GET /undated HTTP/1.1" 500 0\n')
    return expected


def test_failing_urls(hosts):
    def ranking(*names):
        total = sum((counts[name] for name in names), Counter())
        return [(str(count), url) for url, count in sorted(total.items(), key=lambda item: (-item[1], item[0]))]

    counts = {name: write_access_logs(host.folder, name) for name, host in hosts.items()}
    (stale := hosts["web1"].folder / "access.log.9.gz").write_bytes(b"\x1f\x8b is too old to be opened")
    os.utime(stale, (0, 0))
    out, err, status = job("failing_urls", "access.log*", *hosts)
    assert (rows(out), err, status) == (ranking(*hosts), "", 0)

    cut = hosts["web2"].folder / "access.log.2.gz"
    cut.write_bytes(cut.read_bytes()[:-40])
    for log in hosts["web3"].folder.iterdir():
        log.unlink()
    out, err, status = job("failing_urls", "access.log*", *hosts)
    assert (rows(out), status) == (ranking("web1"), 1)
    assert "Failed on web2, web3" in err and "access.log.2.gz" in err and "No file matches access.log*" in err


def is_following(host, log):
    """Whether a process of the host has read the log to its end."""
    try:
        opened = [file for child in psutil.Process(host.process.pid).children(True) for file in child.open_files()]
    except psutil.Error:
        return False
    return any(file.path == str(log) and file.position == log.stat().st_size for file in opened)


@contextmanager
def watching(report, *arguments):
    with report.open("w") as out, subprocess.Popen([ESTHER, JOBS / "error_bursts.est", *arguments], stdout=out) as job:
        try:
            yield job
        finally:
            job.kill()


def test_error_bursts(hosts, tmp_path):
    def append(name, text):
        eventually(lambda: is_following(hosts[name], logs[name]))
        with logs[name].open("a") as log:
            log.write(text)

    def reported(name, tag):
        eventually(lambda: f'{name} logged 4 errors, the last: "ERROR {tag}"\n' in report.read_text())

    report, logs = tmp_path / "report", {name: host.folder / "app.log" for name, host in hosts.items()}
    for log in logs.values():
        log.write_text("ERROR old\n" * 9)
    with watching(report, "app.log", "4", "1h", *hosts) as watcher:
        append("web2", "ERROR few\n" * 3 + "INFO no ERRORS\n" * 9)
        append("web1", "".join(f"ERROR n{count}\n" for count in range(1, 10)))
        reported("web1", "n4")
        hosts["web3"].kill()
        eventually(lambda: "web3 is not followed" in report.read_text())
        eventually(lambda: is_following(hosts["web2"], logs["web2"]))
        logs["web2"].rename(tmp_path / "rotated")
        logs["web2"].write_text("ERROR rotated\n")
        reported("web2", "rotated")
        hosts["web3"].start()
        append("web3", "ERROR back\n" * 4)
        reported("web3", "back")
        watcher.send_signal(signal.SIGINT)
        assert watcher.wait(60) == 130
    assert re.findall(r'(\w+) logged .* (\w+)"\n', report.read_text()) == [
        ("web1", "n4"),
        ("web2", "rotated"),
        ("web3", "back"),
    ]
    eventually(lambda: not is_following(hosts["web1"], logs["web1"]))


def test_full_disks(hosts):
    hosts["web2"].kill()
    out, err, status = job("full_disks", "--", "-1", *hosts)
    assert status == 1 and err.startswith("*** Failed on web2 ***\n")
    percents = [int(percent) for _, _, percent, _ in rows(out)]
    assert percents == sorted(percents, reverse=True)
    root = int(command(["df", "-P", "/"]).out.split()[-2].rstrip("%"))
    found = {host: int(percent) for host, mount, percent, _ in rows(out) if mount == "/"}
    assert found == {"web1": pytest.approx(root, abs=1), "web3": pytest.approx(root, abs=1)}

    out, err, status = job("full_disks", root + 1, "web1")
    assert (err, status) == ("", 0)
    assert all(int(percent) > root + 1 for _, _, percent, _ in rows(out))


def test_config_drift(hosts):
    one, two, three = [host.folder / "etc" for host in hosts.values()]
    for etc in one, two, three:
        (etc / "sites").mkdir(parents=True)
        (etc / "app.conf").write_text(f"name = {etc}\nport = 80\n")
        (etc / "sites" / "my site").write_bytes(b"\xff")
        (etc / "enabled").symlink_to("sites/my site")
    assert job("config_drift", "save", "monday.dyn", "etc", "@all") == ("", "", 0)
    assert command(["famke", "host", "add", "web0", hosts["web1"].address, hosts["web1"].key]).status == 0
    (three / "app.conf").touch()
    assert job("config_drift", "compare", "monday.dyn") == ("", "", 0)

    (one / "app.conf").write_text(f"name = {one}\nport = 81\n")
    (one / "sites" / "new").touch()
    (two / "app.conf").chmod(0o777)
    (two / "sites" / "my site").unlink()
    (three / "enabled").unlink()
    (three / "enabled").symlink_to("nowhere")
    drift = [
        ("web1", "changed", "etc/app.conf"),
        ("web1", "added", "etc/sites/new"),
        ("web2", "changed", "etc/app.conf"),
        ("web2", "removed", "etc/sites/my site"),
        ("web3", "changed", "etc/enabled"),
    ]
    out, err, status = job("config_drift", "compare", "monday.dyn", "--into", "got")
    assert (rows(out), err, status) == (drift, "", 1)
    fetched = sorted(str(path) for path in Path("got").rglob("*") if path.is_file())
    assert fetched == ["got/web1/app.conf", "got/web1/sites/new", "got/web2/app.conf"]
    assert Path("got/web1/app.conf").read_text() == (one / "app.conf").read_text()

    hosts["web1"].kill()
    out, err, status = job("config_drift", "compare", "monday.dyn")
    assert (rows(out), status) == (drift[2:], 1) and "Failed on web1" in err
    stored = Path("monday.dyn").read_bytes()
    assert job("config_drift", "save", "monday.dyn", "etc", *hosts).status == 1
    assert Path("monday.dyn").read_bytes() == stored


@contextmanager
def health_checks(answer):
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(answer(self.path.lstrip("/")))
            self.end_headers()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/HOST"
        finally:
            server.shutdown()


def test_rolling_restart(hosts):
    def restarts():
        return [len(list(host.folder.glob("restart.*"))) for host in hosts.values()]

    def answer(name):
        seen.setdefault(name, restarts())
        if name != "web3" and not asked[name]:
            together.wait(60)
        asked[name] += 1
        return 503 if asked[name] <= failing.get(name, 0) else 200

    def roll(*options, restart="mktemp restart.XXXXXX >/dev/null", **unhealthy):
        seen.clear(), asked.clear(), failing.clear(), failing.update(unhealthy)
        config = "--config", "new.conf", "--to", "app.conf"
        out, err, status = esther(*options, JOBS / "rolling_restart.est", *config, restart, url, 2, "@all")
        return sorted(re.findall(r"\[(\w+)\] healthy\n", out)), err, status

    seen, asked, failing, together = {}, Counter(), {}, threading.Barrier(2)
    Path("new.conf").write_text("port=81\n")
    with health_checks(answer) as url:
        healthy, err, status = roll("--dry-run")
        assert (healthy, status, restarts()) == (list(hosts), 0, [0] * 3)
        assert sorted(re.findall(r"\[(\w+)\] dry run: \+port=81", err)) == list(hosts)

        assert roll(web2=1) == (list(hosts), "", 0)
        assert (restarts(), min(seen["web1"][2], seen["web2"][2])) == ([1] * 3, 0)
        assert {(host.folder / "app.conf").read_text() for host in hosts.values()} == {"port=81\n"}

        healthy, err, status = roll(web3=2)
        assert (healthy, status, asked["web3"]) == (["web1", "web2"], 1, 2)
        assert "Failed on web3" in err and "503" in err

        healthy, err, status = roll(restart="exit 3")
        assert (healthy, status, asked) == ([], 1, {})
        assert "status 3" in err and re.search("not tried: .*web3", err)

        hosts["web3"].kill()
        healthy, err, status = roll()
        assert (healthy, status, restarts()) == ([], 1, [2] * 3) and "Failed on web3" in err


def test_the_jobs_on_a_group_of_bare_ssh_hosts(bare_host, tmp_path):
    hosts = {name: bare_host(name) for name in ("web1", "web2")}
    Path("hosts.ini").write_text("[web]\nweb[1:2]\n")
    assert command(["famke", "host", "import", "hosts.ini"]).status == 0
    with health_checks(lambda _: 200) as url:
        counts = sum((write_access_logs(host.folder, name) for name, host in hosts.items()), Counter())
        assert {url: int(count) for count, url in rows(job("failing_urls", "access.log*", "@web").out)} == counts
        assert {host for host, *_ in rows(job("full_disks", "--", "-1", "@web").out)} == set(hosts)

        for host in hosts.values():
            (host.folder / "etc").mkdir()
        assert job("config_drift", "save", "before.dyn", "etc", "@web") == ("", "", 0)
        assert job("rolling_restart", "touch app.log etc/new", url, 2, "web2") == ("[web2] healthy\n", "", 0)
        assert rows(job("config_drift", "compare", "before.dyn").out) == [("web2", "added", "etc/new")]

        def is_reported():
            with (hosts["web2"].folder / "app.log").open("a") as log:
                log.write("ERROR disk\n")
            return "web2 logged" in report.read_text()

        (hosts["web1"].folder / "app.log").touch()
        with watching(report := tmp_path / "report", "app.log", "1", "1h", "@web") as watcher:
            eventually(is_reported)
            watcher.send_signal(signal.SIGINT)
            assert watcher.wait(60) == 130


@pytest.mark.parametrize(
    "line",
    [
        "failing_urls access.log",
        "error_bursts app.log many 1m localhost",
        "error_bursts app.log 5 0s localhost",
        "full_disks 85% localhost",
        "config_drift save monday.dyn etc",
        "rolling_restart true url 0 localhost",
    ],
)
def test_bad_arguments_get_the_usage(home, line):
    out, err, status = job(*line.split())
    assert (out, status) == ("", 2) and f"`{line.split()[0]}.est --help` says more" in err
