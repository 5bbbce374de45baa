"""The jobs in examples/jobs that work on files, tables and the web, run as their comments say."""

import csv
import io
import json
import os
import random
import resource
import shutil
import subprocess
import tarfile
import threading
import time
from collections import Counter, defaultdict
from datetime import datetime
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pytest
from support.shells import esther

JOBS = Path(__file__).parents[2] / "examples" / "jobs"
ARCHIVE, JOIN, PAGES = JOBS / "archive_old_files.est", JOBS / "join_orders.est", JOBS / "page_through_api.est"
LATENCY, GIT_LOG, COMMITS = JOBS / "latency_percentiles.est", JOBS / "git_log.est", JOBS / "recent_commits.est"


@pytest.mark.parametrize("job", [ARCHIVE, JOIN, PAGES, LATENCY, COMMITS], ids=lambda job: job.stem)
def test_a_job_without_arguments_says_how_to_call_it(home, job):
    assert esther("install", GIT_LOG).status == 0
    outcome = esther(job)
    assert (outcome.out, outcome.status) == ("", 2)
    assert f"Usage: {job.name}" in outcome.err


# Old files

OLD = ["a b", "-rf", "--remove-files", "two\nlines", "*", "$(x)", "back\\tslash", "caf\udce9", "é/deep/ x ", "'\""]


def tree(folder):
    return {str(each.relative_to(folder)): each.read_bytes() for each in Path(folder).rglob("*") if each.is_file()}


@pytest.fixture
def files(home):
    """Give what the folder `-my logs` holds. Its link is old, and leads to an old file outside it."""
    for name, days in [*[(name, 31) for name in OLD], ("new", 29), ("é/new", 0), ("../outside", 99)]:
        (file := Path("-my logs", name)).parent.mkdir(parents=True, exist_ok=True)
        file.write_bytes(os.fsencode(name))
        os.utime(file, (then := time.time() - days * 86400, then))
    os.symlink("../outside", "-my logs/link")
    os.utime("-my logs/link", (0, 0), follow_symlinks=False)
    return tree("-my logs")


def test_old_files_are_previewed_and_then_archived_and_deleted(files):
    preview = esther("--dry-run", ARCHIVE, "--", "-my logs", "old:1.tar.gz")
    assert preview.status == 0, preview.err
    assert all(f"-my logs/{name}\n" in preview.out for name in OLD)
    assert tree("-my logs") == files
    assert not os.path.exists("old:1.tar.gz")

    assert esther(ARCHIVE, "--", "-my logs", "old:1.tar.gz") == (preview.out, "", 0)
    with tarfile.open("old:1.tar.gz") as archive:
        kept = {each.name.removeprefix("./"): archive.extractfile(each).read() for each in archive}
    assert kept == {name: files[name] for name in OLD}
    assert tree("-my logs") == {name: files[name] for name in ("new", "é/new", "link")}

    assert esther(ARCHIVE, "--", "-my logs", "none.tar.gz") == ("0 files, 0 B\n", "", 0)
    assert not os.path.exists("none.tar.gz")


def test_an_earlier_archive_is_not_overwritten(files):
    Path("old.tar.gz").write_text("earlier")
    outcome = esther(ARCHIVE, "--", "-my logs", "old.tar.gz")
    assert outcome.status == 1
    assert "old.tar.gz is there already" in outcome.err
    assert (tree("-my logs"), Path("old.tar.gz").read_text()) == (files, "earlier")


def test_nothing_is_deleted_if_the_archive_cannot_be_written(files):
    outcome = esther(ARCHIVE, "--", "-my logs", "nowhere/old.tar.gz")
    assert outcome.status == 1
    assert "nowhere/old.tar.gz" in outcome.err
    assert tree("-my logs") == files


def test_nothing_is_deleted_if_a_file_changes_after_it_was_archived(files):
    Path("bin").mkdir()
    Path("bin/sync").write_text("#!/bin/sh\nprintf more >> './-my logs/a b'\n")
    Path("bin/sync").chmod(0o755)
    outcome = esther(
        ARCHIVE, "--", "-my logs", "old.tar.gz", env={"LC_ALL": "C", "PATH": f"{Path.cwd()}/bin:{os.environ['PATH']}"}
    )
    assert outcome.status == 1
    assert "./a b: Size differs" in outcome.out
    assert tree("-my logs") == files | {"a b": b"a bmore"}


# Orders

INVENTORY = 'sku;name;shelf\n007;Mutter Ø8;A1\nB2;"Bolt; long";B2\nD;One;C1\nD;Other;C2\n'
ORDERS = [
    "Orders for March;;;;",
    ";;;;",
    "id;sku;quantity;price;note",
    "o1;007;2;1.234,50;",
    'o2;B2;1;0,25;"two\r\nlines"',
    "o3;B2;many;1,00;",
    "o4;B2;0;1,00;",
    ";;;;",
    "=o5;nil;1;1,00;",
    "o6;D;1;1,00;",
    "o7;B2;1",
    "o8;B2;1;-1,00;",
    "o9;B2;3;19,99;café",
]


def run_join():
    return esther(JOIN, "my orders.csv", "inventory.csv", "joined.jsonl", "rejects.csv")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_each_order_is_joined_or_rejected_with_its_line_and_reason(home, encoding):
    Path("inventory.csv").write_bytes(INVENTORY.encode(encoding))
    Path("my orders.csv").write_bytes("\r\n".join([*ORDERS, ""]).encode(encoding))
    assert run_join() == ("3 joined, 6 rejected\n", "", 1)
    nut, bolt = {"sku": "007", "name": "Mutter Ø8", "shelf": "A1"}, {"sku": "B2", "name": "Bolt; long", "shelf": "B2"}
    assert [json.loads(line) for line in Path("joined.jsonl").read_text().splitlines()] == [
        {"order": {"id": id_, "sku": item["sku"], "quantity": quantity, "price": price}, "item": item}
        for id_, item, quantity, price in [("o1", nut, 2, 1234.5), ("o2", bolt, 1, 0.25), ("o9", bolt, 3, 19.99)]
    ]
    rejects = list(csv.DictReader(io.StringIO(Path("rejects.csv").read_text())))
    reasons = {7: "many", 8: "at least 1", 10: "0 items", 11: "2 items", 12: "3 fields", 13: "negative"}
    assert [int(each["line"]) for each in rejects] == list(reasons)
    for each, (line, reason) in zip(rejects, reasons.items(), strict=True):
        assert reason in each["reason"]
        assert each["text"] == ORDERS[line - 2].replace("=", "'=")


def test_line_numbers_hold_through_a_long_file(home):
    Path("inventory.csv").write_text(INVENTORY)
    rows = [f"o{line};B2;{line % 997};1,5\n" for line in range(2, 12000)]
    Path("my orders.csv").write_text("".join(["id;sku;quantity;price\n", *rows]))
    assert run_join() == ("11986 joined, 12 rejected\n", "", 1)
    rejects = csv.DictReader(io.StringIO(Path("rejects.csv").read_text()))
    assert [int(each["line"]) for each in rejects] == list(range(997, 12000, 997))


@pytest.mark.parametrize("before", [1, 9000])
@pytest.mark.parametrize("ending", ["o;B2;1;1,5", 'o;"B2";1;1,5'])
def test_rows_that_a_stray_quote_swallows_are_among_the_rejects(home, before, ending):
    spoilt = ['o;"B2;1;1,5', *["o;B2;1;1,5"] * before, ending]
    Path("inventory.csv").write_text(INVENTORY)
    Path("my orders.csv").write_text("\n".join(["id;sku;quantity;price", *["o;B2;1;1,5"] * before, *spoilt, ""]))
    assert run_join() == (f"{before} joined, 1 rejected\n", "", 1)
    (reject,) = csv.DictReader(io.StringIO(Path("rejects.csv").read_text()))
    assert (int(reject["line"]), reject["text"].split("\n")) == (before + 2, spoilt)
    assert "quote" in reject["reason"]


def test_a_failed_export_leaves_the_last_results_alone(home):
    Path("inventory.csv").write_text(INVENTORY)
    Path("my orders.csv").write_text("id;sku;quantity;price\no1;B2;1;2,5\n")
    assert run_join() == ("1 joined, 0 rejected\n", "", 0)
    before = Path("joined.jsonl").read_text()
    Path("my orders.csv").write_text("id;sku;amount;price\no1;B2;1;2,5\n")
    outcome = run_join()
    assert outcome.status == 1
    assert "my orders.csv:1: there is no column quantity" in outcome.err
    Path("my orders.csv").write_text("")
    out, err, status = run_join()
    assert (out, err.splitlines()[0], status) == ("", "*** my orders.csv has no orders ***", 1)
    assert Path("joined.jsonl").read_text() == before


# Pages


def ticket(number):
    team = {"team": {"name": f"équipe {number}", "size": 3}} if number % 3 else {"team": None} if number % 2 else {}
    labels = [{"name": f"l{each}", "colour": "red"} for each in range(number % 4)]
    return {"id": number, "title": "unused", "author": {"login": f"u{number}", **team}, "labels": labels}


def page(numbers, link):
    return 200, json.dumps({"tickets": [ticket(number) for number in numbers], "links": {"next": link}})


class Api(BaseHTTPRequestHandler):
    """Gives a path's answers in turn, and the last one from then on."""

    def do_GET(self):
        answers = self.server.answers[self.path]
        status, body = answers[min(self.server.asked[self.path], len(answers) - 1)]
        self.server.asked[self.path] += 1
        self.send_response(status)
        self.end_headers()
        self.wfile.write(body.encode())

    def log_message(self, *_):
        pass


@pytest.fixture
def api(home):
    with HTTPServer(("127.0.0.1", 0), Api) as server:
        server.url, server.asked = f"http://127.0.0.1:{server.server_port}/v1/tickets", Counter()
        server.answers = {
            "/v1/tickets": [page(range(5), "?page=2")],
            "/v1/tickets?page=2": [page([], f"{server.url}?page=3")],
            "/v1/tickets?page=3": [(503, "busy"), page(range(5, 9), None)],
        }
        (thread := threading.Thread(target=server.serve_forever, args=(0.02,))).start()
        yield server
        server.shutdown()
        thread.join()


def test_pages_are_followed_and_a_busy_one_is_asked_again(api):
    outcome = esther("--out", "json", PAGES, api.url)
    assert (outcome.err, outcome.status) == ("", 0)
    assert json.loads(outcome.out) == [
        {"id": n, "login": f"u{n}", "team": f"équipe {n}" if n % 3 else None, "labels": ["l0", "l1", "l2"][: n % 4]}
        for n in range(9)
    ]
    assert list(api.asked.values()) == [1, 1, 2]


@pytest.mark.parametrize(
    ("answer", "told"),
    [
        ((500, "broken"), ["?page=2 gave status 500"]),
        ((200, "<html>Log in</html>"), ["?page=2"]),
        (
            (200, '{"tickets": [{"id": 1, "author": {"login": 7}, "labels": []}], "links": {}}'),
            ["?page=2", ".author.login"],
        ),
        (page([], "/v1/tickets"), ["circle"]),
    ],
)
def test_a_failing_page_is_named_and_gives_no_half_of_a_list(api, answer, told):
    api.answers["/v1/tickets?page=2"] = [answer]
    outcome = esther("--out", "jsonl", PAGES, api.url.replace("//", "//me:secret@"))
    assert (outcome.out, outcome.status) == ("", 1)
    assert all(each in outcome.err for each in told), outcome.err
    assert "secret" not in outcome.err


# Latencies

MEMORY = 128 << 20


def in_background(log, line="latencies"):
    """The kernel holds the shell and its job to the limit."""
    lines = [f'import "{LATENCY}"', f'job <- {line} "{log}" &', 'println "free"', "wait job |> toJson |> println"]
    return esther(
        *[word for each in lines for word in ("-c", each)],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_DATA, (MEMORY, MEMORY)),
    )


def test_a_job_finds_percentiles_in_a_file_larger_than_its_memory(home):
    chance, times, padding = random.Random(9), defaultdict(list), "x" * 1000
    with open("requests.jsonl", "w") as log:
        for _ in range(150_000):
            scale = chance.randrange(1, 6)
            times[endpoint := f"/api/{scale}"].append(ms := round(chance.lognormvariate(scale, 0.7), 3))
            log.write(f'{{"endpoint": "{endpoint}", "ms": {ms}, "agent": "{padding}"}}\n')
    assert os.path.getsize("requests.jsonl") > MEMORY
    outcome, whole = in_background("requests.jsonl"), in_background("requests.jsonl", "readFile")
    os.remove("requests.jsonl")
    assert (whole.status, "memory" in whole.err) == (1, True), whole.err
    assert outcome.status == 0, outcome.err
    *_, free, result = outcome.out.splitlines()
    assert free == "free"
    expected = []
    for endpoint, each in sorted(times.items(), reverse=True):
        exact = {f"p{rank}": sorted(each)[(len(each) - 1) * rank // 100] for rank in (50, 95, 99)}
        near = {name: pytest.approx(value, rel=0.01) for name, value in exact.items()}
        expected.append({"endpoint": endpoint, "count": len(each), **near})
    assert json.loads(result) == expected


def test_percentiles_are_found_on_a_host_and_fetched_by_a_later_shell(node):
    (node("web1").folder / "requests.jsonl").write_text('{"endpoint": "/", "ms": 4}\n' * 3)
    start, fetch = [line[2:].strip() for line in LATENCY.read_text().splitlines() if '"web1"' in line]
    assert esther("-c", f'import "{LATENCY}"', "-c", start).status == 0
    assert '{endpoint = "/", count = 3, p50 = ' in esther("-c", f'import "{LATENCY}"', "-c", fetch).out


def test_a_bad_request_fails_the_job_with_its_line(home):
    Path("log").write_text('{"endpoint": "/", "ms": 4}\n')
    (row,) = csv.DictReader(io.StringIO(esther("--out", "csv", LATENCY, "log").out))
    assert (row["endpoint"], row["count"], float(row["p99"])) == ("/", "1", pytest.approx(4, rel=0.01))
    Path("log").write_text('{"endpoint": "/", "ms": 4}\n{"endpoint": "/", "ms": "slow"}\n')
    outcome = in_background("log")
    assert outcome.status == 1
    assert "log:2:" in outcome.err


# Commits


@pytest.mark.skipif(not shutil.which("git"), reason="needs the package git")
def test_a_saved_wrapper_is_found_by_type_and_runs_on_another_host(node):
    repository = node("web1").folder / "-my repo"
    repository.mkdir()

    def git(*arguments, **variables):
        identity = {"GIT_CONFIG_GLOBAL": os.devnull, "EMAIL": "a@example.org", "GIT_COMMITTER_NAME": "c", **variables}
        return subprocess.check_output(["git", *arguments], cwd=repository, env=os.environ | identity, text=True)

    git("init", "-q")
    made = []
    for number in range(22):
        author, subject, when = f"Ünï {number}", f'a|b\t"{number}" %s', 1_700_000_000 + 3600 * number
        git(
            "commit",
            "--allow-empty",
            "-m",
            f"{subject}\n\nbody",
            GIT_AUTHOR_NAME=author,
            GIT_AUTHOR_DATE=f"{when} +0530",
        )
        made.append({"hash": git("rev-parse", "HEAD").strip(), "author": author, "time": when, "subject": subject})

    assert esther("install", GIT_LOG).status == 0
    assert esther("store", "find", "Int Path -> IO [Commit]").out.startswith("gitLog :: Path Int -> IO [{hash")

    outcome = esther("--out", "jsonl", COMMITS, "web1", "--", "-my repo", start_new_session=True)
    assert (outcome.err, outcome.status) == ("", 0)
    commits = [json.loads(line) for line in outcome.out.splitlines()]
    assert [each | {"time": datetime.fromisoformat(each["time"]).timestamp()} for each in commits] == made[:1:-1]

    failed = esther("--out", "jsonl", COMMITS, "web1", "missing", start_new_session=True)
    assert (failed.out, failed.status) == ("", 1)
    assert "[web1] fatal: cannot change to 'missing'" in failed.err
    assert "status 128" in failed.err
