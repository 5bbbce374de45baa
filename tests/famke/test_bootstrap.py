"""Hosts that have only ssh and Python, to which the first call sends Esther."""

import ast
import json
import os
import re
import shlex
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import msgspec
import pytest
from support.bare_hosts import PYTHON
from support.processes import eventually, is_running
from support.shells import BIN, command, esther

from famke.admin import control
from famke.config import hosts, settings
from famke.shipping import installer
from famke.shipping.targets import Target

ROOT = Path(__file__).parents[2]
PREFIX = installer.PREFIX
READ_YAML = 'on "web" ($(echo "port: 80") |> \\ls -> (fromYaml (unlines ls) :: {port :: Int}).port)'


@pytest.fixture
def web(bare_host):
    return bare_host("web")


def famke(*words):
    return command([os.path.join(BIN, "famke"), *words])


def hang_up(home=None):
    control.stop(str(home or os.environ["ESTHER_HOME"]))


def kernel_of(name):
    """Connect anew, and return the pid of the kernel that answers."""
    hang_up()
    outcome = famke("ping", name)
    assert outcome.status == 0, outcome.err
    return int(outcome.out.split()[2])


def failure_of(name):
    hang_up()
    outcome = famke("ping", name)
    assert outcome.status == 1, outcome
    return outcome.err.strip("* \n")


def copies(folder):
    return sorted(path for path in folder.iterdir() if path.name != "store")


def packages(copy):
    return next(copy.glob("lib/*/site-packages"))


def contents(copy):
    return {path: path.read_bytes() for path in copy.rglob("*") if path.is_file() and not path.is_symlink()}


def mounting(options, folder, afterwards=":"):
    """Return a login shell that has a file system of its own on a folder."""
    if command(["unshare", "-m", "mount", "-t", "tmpfs", "none", str(folder)]).status:
        pytest.skip("this user may not mount")
    script = f'mount -t tmpfs -o mode=755,{options} none {folder} && sh "$@"; {afterwards}'
    return shlex.join(["unshare", "-m", "sh", "-c", script, "sh"])


def test_all_that_an_action_can_do_works_after_one_login(web, shell, bare_host):
    (web.folder / "path").mkdir()
    (web.folder / "path/msgspec.py").write_text("raise SystemExit('the PYTHONPATH of the host was used')")
    web.login("export PYTHONPATH=$HOME/path PYTHONOPTIMIZE=2 PYTHONHOME=/nowhere")
    assert shell(READ_YAML) == "80 :: Int"
    assert shell(READ_YAML.replace("port: ", "port = ").replace("Yaml", "Toml")) == "80 :: Int"
    with HTTPServer(("127.0.0.1", 0), BaseHTTPRequestHandler) as server, ThreadPoolExecutor(1) as pool:
        server.timeout = 60
        pool.submit(server.handle_request)
        assert "501" in shell.run(f'on "web" (httpGet "http://127.0.0.1:{server.server_port}")').err
    assert shell('on "web" (pure (formatTimeIn "Asia/Tokyo" "%R" "2024-01-01"))') == '"09:00" :: String'
    assert shell('on "web" (parMap id [2, 4, 6])') == "[2,4,6] :: [Int]"
    assert shell('on "web" (on "localhost" (getEnv "PYTHONOPTIMIZE"))') == 'Just "2" :: Maybe String'
    assert shell('on "web" $(esther -c "40 + 2")') == '["42 :: Int"] :: [String]'
    assert esther("--host", "web", "-c", "n = 7", "-c", "n * 6").out.endswith("42 :: Int\n")
    assert (web.home / "home/n").exists()
    assert "need pyzmq, which is not sent" in shell.run('on "web" $(famke key)').err
    assert web.logins() == 1

    # The host is a caller in its turn, and sends on what it was sent.
    inner = bare_host("inner")
    (copy,) = copies(web.cache)
    written = contents(copy)
    web.login(f"export FAMKE_SSH={shlex.quote(os.environ['FAMKE_SSH'])}")
    web.stop_kernel()
    hang_up()
    assert esther("-c", 'on "web" (on "inner" (readLines "/dev/null"))').out == "[] :: [String]\n"
    assert [each.name for each in copies(inner.cache)] == [copy.name]
    assert contents(copy) == written


def imports_of(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import | ast.ImportFrom):
            module = getattr(node, "module", None) or node.names[0].name
            if module.partition(".")[0] not in {*sys.stdlib_module_names, "esther", "famke", "store"}:
                yield module.partition(".")[0], ast.unparse(node)


def test_whatever_the_source_imports_is_sent_unless_it_is_known_to_be_left_out(web, shell):
    kernel_of("web")
    refusal = shell.run('on "web" (write "t.parquet" [{n = 1}])').err
    assert "Parquet needs pyarrow, which is not sent to a host" in refusal
    assert "The language server is not sent to a host" in shell.run('on "web" $(esther lsp)').err
    assert shell('on "web" $(famke --version)') == shell("linesOf $(famke --version)")
    (copy,) = copies(web.cache)
    sources = [path for package in ("esther", "famke", "store") for path in (ROOT / package).rglob("*.py")]
    statements = {each for path in sources for each in imports_of(path)}
    left_out = ("dask", "distributed", "psutil", "tornado", "zmq", "llvmlite", "pygls", "lsprotocol")
    program = [text for package, text in statements if package not in left_out]
    program += ["import idna", "assert rich.cells.cell_len('日本') == 4"]
    outcome = command([copy / "bin/python", "-I", "-c", "\n".join(["import rich.cells", *program])])
    assert outcome == ("", "", 0)
    sent = {path.name for path in packages(copy).iterdir()}
    assert not sent & {"dask", "zmq", "pip", "pygments", "pytest"}
    assert not (packages(copy) / "greenlet/tests").exists()
    missing = {name for path in sources if not (packages(copy) / (name := str(path.relative_to(ROOT)))).exists()}
    assert missing == {"famke/transport/tcp.py", "famke/transport/sockets.py"}


def test_any_login_shell_and_any_greeting_will_do(web):
    kernels = set()
    greeting = r"""echo "$SSH_ORIGINAL_COMMAND"; head -c 300000 /dev/zero; printf Hi >&2; printf '\377 <famke'"""
    for name in "bash", "dash", "zsh", "fish", "tcsh":
        if not (login_shell := shutil.which(name)):
            pytest.skip(f"needs the package {name}")
        web.login(greeting, login_shell)
        kernels.add(kernel_of("web"))
    assert len(kernels) == 1


def test_first_calls_at_once_share_one_bundle_one_copy_and_one_kernel(web, home, tmp_path):
    callers = [home, home, tmp_path / "second", tmp_path / "third"]

    def ping(number):
        hosts.add(str(callers[number]), f"web{number}", hosts.parse("ssh://web", ""))
        return command([f"{BIN}/famke", "ping", f"web{number}"], env={"ESTHER_HOME": str(callers[number])})

    try:
        with ThreadPoolExecutor(len(callers)) as pool:
            outcomes = list(pool.map(ping, range(len(callers))))
    finally:
        for caller in callers:
            hang_up(caller)
    assert [outcome.err for outcome in outcomes] == [""] * len(callers)
    assert len({outcome.out.split()[2] for outcome in outcomes}) == 1
    assert len(copies(web.cache)) == len(os.listdir(home / "cache/famke/bundles")) == 1


def test_damage_is_mended_under_a_running_kernel(web, home):
    kernel = kernel_of("web")
    (copy,) = copies(web.cache)
    intact, site = contents(copy), packages(copy)
    source, bytecode = site / "famke/errors.py", next(site.glob("famke/__pycache__/errors.*"))

    def change_unseen(path):
        status = path.stat()
        path.write_bytes(path.read_bytes()[:-1] + b"#")
        os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))

    def all_the_rest():
        (site / "json.py").write_text("raise SystemExit")
        shutil.rmtree(site / "lark")
        (site / "lark").touch()
        source.unlink()
        (source / "deeper").mkdir(parents=True)
        (copy / "bin/python").unlink()
        (web.cache / "unfinished/lib").mkdir(parents=True)
        next((home / "cache/famke/bundles").iterdir()).write_bytes(b"half")

    for damage in lambda: change_unseen(source), lambda: change_unseen(bytecode), all_the_rest:
        damage()
        assert kernel_of("web") == kernel
        assert contents(copy).keys() == intact.keys() and copies(web.cache) == [copy]
        assert source.read_bytes() == intact[source] and not bytecode.read_bytes().endswith(b"#")
    before = source.stat().st_ino
    assert kernel_of("web") == kernel and source.stat().st_ino == before


def test_an_upload_that_breaks_off_leaves_nothing_and_a_slow_one_is_not_silence(web):
    web.login(shell="""sh -c 'dd bs=4096 count=100 2>/dev/null | sh "$@"' sh""")
    assert failure_of("web") == "Esther cannot run on web: the upload broke off"
    assert copies(web.cache) == []

    part, wait = "dd bs=4096 count=100 2>/dev/null", f"touch stalled; sleep {settings.timeout_seconds() + 1}"
    web.login(shell=f"""sh -c '{{ {part}; {wait}; cat; }} | sh "$@"' sh""")
    kernel_of("web")
    assert (web.folder / "stalled").exists()


def test_a_login_that_is_refused_is_quoted(web):
    web.login("echo This account is locked.; exit 1")
    assert failure_of("web") == "Cannot reach web through ssh: This account is locked."
    assert famke("host", "clean", "web").err == "*** Cannot reach web through ssh: This account is locked. ***\n"


def test_a_full_disk_is_named_and_nothing_is_left(web, tmp_path):
    (cache := web.cache.parent).mkdir()
    left = tmp_path / "left"
    web.login(shell=mounting("size=3m", cache, f"find {cache} -mindepth 2 >{left}~; mv {left}~ {left}"))
    assert failure_of("web") == f"Esther cannot run on web: cannot write to {web.cache}: No space left on device"
    eventually(left.exists)
    assert left.read_text() == ""


@pytest.mark.parametrize("fault", ["noexec", "read-only", "no home", "open to others", "a file"])
def test_a_cache_that_is_unfit_gives_way_to_a_temporary_folder(web, fault):
    other = Path(web.sockets, f"esther-{os.geteuid()}")
    match fault:
        case "noexec":
            web.login(shell=mounting("noexec", web.folder))
        case "read-only":
            web.login(shell=mounting("ro", web.folder))
        case "no home":
            web.login("HOME=$HOME/missing")
        case "open to others":
            web.cache.mkdir(parents=True)
            web.cache.parent.chmod(0o777)
        case "a file":
            web.cache.parent.touch()
    kernel = kernel_of("web")
    assert len(copies(other)) == 1
    assert (other / "store").is_dir() == (fault in ("read-only", "no home"))
    assert not (web.folder / "missing").exists() and not list(web.folder.glob(".cache/esther/*"))
    assert famke("host", "clean", "web").out == "web: removed 1 copy of Esther\n"
    eventually(lambda: not is_running(kernel))


def test_with_no_fit_folder_each_is_named_with_its_fault(web):
    (web.folder / "theirs").mkdir()
    (web.folder / "theirs").chmod(0o777)
    web.cache.parent.touch()
    web.login("export XDG_CACHE_HOME=$HOME/theirs TMPDIR=$HOME/theirs")
    assert re.match(
        r"Esther cannot run on web: no folder can hold it: \S+/theirs/esther \(others can change it\), "
        r"\S+/\.cache/esther \(File exists\), \S+/theirs/esther-\d+ \(others can change it\)",
        failure_of("web"),
    )
    assert not list((web.folder / "theirs").iterdir())


def test_two_versions_work_side_by_side_and_old_copies_go(web, tmp_path):
    web.login("export XDG_CACHE_HOME=$HOME/elsewhere")
    cache = web.folder / "elsewhere/esther"
    first = kernel_of("web")
    (used,) = copies(cache)
    for name, days in ("a", 1), ("b", 2), ("c", 3), ("d", 90), (used.name, 100):
        (copy := cache / name.ljust(32, "0")).mkdir(exist_ok=True)
        (copy / installer.LOCK).touch()
        os.utime(copy / installer.LOCK, (time.time() - days * 86400,) * 2)
    shutil.copytree(ROOT / "famke", tmp_path / "newer/famke")
    (tmp_path / "newer/famke/news.py").touch()
    newer = command([f"{BIN}/famke", "ping", "web"], env={"PYTHONPATH": str(tmp_path / "newer")})
    assert newer.status == 0 and int(newer.out.split()[2]) != first
    (new,) = [copy for copy in copies(cache) if list(copy.glob("lib/*/*/famke/news.py"))]
    assert set(copies(cache)) == {used, new, cache / "a".ljust(32, "0"), cache / "b".ljust(32, "0")}
    assert kernel_of("web") == first


def test_clean_spares_running_work_and_the_store(web, shell):
    shell('worker <- spawn "web" (sleep 600)')
    (web.home / "mine").touch()
    refused = famke("host", "clean", "web")
    assert refused == ("", "*** Cannot clean web: it still runs 1 process; `famke ps web` lists them ***\n", 1)
    assert famke("kill", famke("ps", "web").out.splitlines()[1].split()[0]).status == 0
    eventually(lambda: len(famke("ps", "web").out.splitlines()) == 1)
    assert famke("host", "clean", "web") == ("web: removed 1 copy of Esther\n", "", 0)
    left = [path for path in web.folder.rglob("*") if path.is_file()]
    assert [path for path in left if web.home / "famke" not in path.parents] == [web.home / "mine"]  # Jobs stay too.
    assert famke("host", "clean", "web").out == "web: removed 0 copies of Esther\n"
    assert not web.cache.exists()
    assert 'did you mean "web"' in famke("host", "clean", "wbe").err
    assert "not reached through ssh" in famke("host", "clean", "localhost").err


def only_python(web, script):
    """Give the host one Python, which is this script."""
    web.without_python()
    (web.programs / "python3").write_text(f"#!/bin/sh\n{script}\n")
    (web.programs / "python3").chmod(0o755)


def test_a_python_that_is_too_old_is_named(web):
    only_python(web, '[ "$1" = -V ] && echo Python 3.8.18; exit 1')
    assert (
        failure_of("web") == "Esther cannot run on web: it has no Python 3.11 or later that will do, only Python 3.8.18"
    )


def claiming(web, **changes):
    """Make the host describe another platform."""
    target = installer.describe_target() | changes
    line = shlex.quote(f"{PREFIX}target {json.dumps(target)}")
    only_python(web, f'case $2 in *exec*) printf "%s\\n" {line}; exec cat >/dev/null 3>&1;; esac')


@pytest.mark.parametrize(
    "lie",
    [{"machine": "x --index-url=y"}, {"system": "../x"}, {"magic": "a\n"}, {"minor": "11"}, {"release": [2, 10**9]}],
)
def test_what_a_host_says_of_itself_is_checked(web, home, lie):
    claiming(web, **lie)
    assert failure_of("web").startswith("Esther cannot run on web: it describes its platform wrongly")
    assert not (home / "cache/famke/wheels").exists()


def test_the_kernel_answers_while_pip_waits_and_wheels_that_cannot_be_had_are_named(web, monkeypatch):
    claiming(web, minor=11, system="musl", release=[1, 2], machine="vax")
    for name in [name for name in os.environ if name.startswith("PIP_")]:
        monkeypatch.delenv(name)
    with ThreadPoolExecutor(1) as pool, socket.create_server(("127.0.0.1", 0)) as index:
        url = f"http://127.0.0.1:{index.getsockname()[1]}"
        os.environ.update(PIP_CONFIG_FILE=os.devnull, PIP_INDEX_URL=url, PIP_TIMEOUT="100", no_proxy="*")
        call = pool.submit(failure_of, "web")
        index.settimeout(100)
        with index.accept()[0]:
            assert "answered" in famke("ping").out and not call.done()
    assert re.fullmatch(
        r"Esther cannot run on web: it has Python 3.11 on vax with musl 1.2, "
        r"for which the caller cannot get wheels of greenlet==.*: pip cannot reach its index",
        call.result(),
    )
    os.environ["PIP_NO_INDEX"] = "1"
    assert ": pip says: No matching distribution" in failure_of("web")


def test_another_version_of_python_gets_wheels_which_are_fetched_once(web, home, shell, monkeypatch):
    if not (other := os.environ.get("ESTHER_TEST_PYTHONS", "").split(os.pathsep)[0]):
        pytest.skip("needs another Python; name one in ESTHER_TEST_PYTHONS")
    web.without_python()
    (web.programs / "python3").symlink_to(os.path.realpath(other))
    assert shell(READ_YAML) == "80 :: Int"
    (copy,) = copies(web.cache)
    assert (copy / "bin/python").resolve() == Path(other).resolve() != Path(PYTHON)
    (wheel,) = (home / "cache/famke/wheels").glob("msgspec-*")
    assert wheel.name.split("-")[1] == msgspec.__version__

    monkeypatch.setenv("PIP_NO_INDEX", "1")
    shutil.rmtree(home / "cache/famke/bundles")
    before = (copy / "seal").stat().st_ino
    kernel_of("web")
    assert copies(web.cache) == [copy] and (copy / "seal").stat().st_ino == before


@pytest.mark.parametrize(
    ("tag", "loaded_by"),
    [
        ("py2.py3-none-any", "debian centos alpine mac threaded"),
        ("cp313-cp313-manylinux_2_28_x86_64", "debian"),
        ("cp313-cp313-manylinux_2_39_x86_64.manylinux2014_x86_64", "debian centos"),
        ("cp310-abi3-manylinux_2_17_x86_64", "debian centos"),
        ("cp314-abi3-manylinux_2_17_x86_64", ""),
        ("cp311-cp311-manylinux_2_17_x86_64", ""),
        ("cp313-cp313t-manylinux_2_17_x86_64", "threaded"),
        ("cp313-cp313-manylinux_2_17_aarch64", ""),
        ("cp313-cp313-musllinux_1_1_aarch64", "alpine"),
        ("cp313-cp313-macosx_10_13_universal2", "mac"),
        ("cp313-cp313-macosx_15_0_arm64", ""),
        ("cp313-cp313-linux_x86_64", ""),
    ],
)
def test_a_wheel_suits_the_platforms_that_its_tag_says(tag, loaded_by):
    targets = {
        "debian": Target(13, "", "0", "glibc", (2, 36), "x86_64"),
        "centos": Target(13, "", "0", "glibc", (2, 17), "x86_64"),
        "alpine": Target(13, "", "0", "musl", (1, 2), "aarch64"),
        "mac": Target(13, "", "0", "darwin", (14, 5), "arm64"),
        "threaded": Target(13, "t", "0", "glibc", (2, 36), "x86_64"),
    }
    assert [name for name, target in targets.items() if target.loads(tag)] == loaded_by.split()


def test_another_user_runs_from_a_copy_outside_the_home_folder(web, shell):
    python = "/usr/bin/python3"
    probe = f"import sys; sys.exit(sys.version_info[:2] != {sys.version_info[:2]})"
    if not shutil.which("sudo") or subprocess.run(["sudo", "-n", "-u", "nobody", python, "-c", probe]).returncode:
        pytest.skip("this machine has no Python of our version that sudo lets nobody run")
    next(web.programs.glob("python*")).unlink()
    web.folder.chmod(0o700)
    with tempfile.TemporaryDirectory(dir="/tmp") as shared:
        os.chmod(shared, 0o755)
        web.login(f"TMPDIR={shared}; umask 077")
        for user in "root", "nobody", "nobody":
            assert shell(f'on "web" (asUser "{user}" $(id -un))') == f'["{user}"] :: [String]'
            assert len(list(Path(shared).glob("*/*"))) == (user != "root")
        eventually(lambda: len(famke("ps", "web").out.splitlines()) == 1)
        assert famke("host", "clean", "web").out == "web: removed 2 copies of Esther\n"
