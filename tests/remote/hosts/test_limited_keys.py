"""Each right, on a real host: what it allows, and attempts to get past it."""

import os
import shutil
import subprocess
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest
from support.processes import eventually
from support.shells import command, esther

import esther as api
from famke.config import keys, rights, settings, trusted


class Host:
    """web1, on which the test's key is called ana. Its working directory holds `open` and `closed`."""

    def __init__(self, shell, node, home):
        self.shell, self.node, self.key = shell, node, keys.own_pair(str(home))[0].hex()
        self.open, self.closed = node.folder / "open", node.folder / "closed"
        for folder in self.open, self.closed:
            folder.mkdir()
            (folder / "file").write_text(f"{folder.name} text\n")

    def allow(self, *given):
        trusted.trust(str(self.node.home), self.key, "ana", rights.parse(given, ()))

    def __call__(self, action):
        return self.shell(f'on "web1" ({action})')

    def refuses(self, *actions, saying=""):
        for action in actions:
            outcome = self.shell.run(f'on "web1" ({action})')
            assert outcome.status and "The key ana may not" in outcome.err and saying in outcome.err, (action, outcome)
            assert "closed text" not in outcome.out + outcome.err
        assert os.listdir(self.closed) == ["file"] and (self.closed / "file").read_text() == "closed text\n"

    def record(self):
        return command(["famke", "log", "--json"], env={"ESTHER_HOME": str(self.node.home)}).out


@pytest.fixture
def web1(shell, node, home):
    return Host(shell, node("web1"), home)


def test_pure(web1):
    web1.allow("pure")
    assert web1("pure (sum (map ((*) 2) [1..10]))") == "110 :: Int"
    caught = 'do { r <- try (readFile "open/file"); pure (case r of { Err e -> errorKind e; Ok s -> s }) }'
    assert web1(caught) == '"rights" :: String'
    assert web1("parMap id [2, 3]") == "[2,3] :: [Int]"
    assert web1('linesOf (sh "echo $((6 * 7)) >/dev/stdout 2>/dev/null")') == '["42"] :: [String]'
    assert web1('dryRun (linesOf (sh "echo a >/dev/stdout 2>/dev/null"))') == '["a"] :: [String]'
    assert web1('dryRun (on "localhost" (pure 1))') == "1 :: Int"
    assert web1.shell('let xs = map ((*) 2) [1, 2] in at "web1" (map ((+) 1)) xs') == "[3,5] :: [Int]"
    web1.refuses('exists "."', 'exists "/"', 'ls "."', 'glob "*"', "ps", "df", "makeTempDir", saying="it lacks")
    web1.refuses('writeFile "made" ""', saying=f"write {web1.node.folder}/made on web1: it lacks the right write=")
    web1.refuses("$(touch made)", "$(no-such-program)", 'which "ls"', 'run (sh "touch made")', saying="right run=")
    web1.refuses('on "localhost" (readFile "closed/file")', 'httpGet "http://127.0.0.1:1/"', saying="it lacks")
    web1.refuses(
        'help "map"', 'on "web2" (pure 1)', 'onEach ["@web"] (pure 1)', 'asUser "nobody" (pure 1)',
        'parMapOn "tcp://127.0.0.1:1" ((+) 1) [1]', 'run (sh "set -m; :")', saying="a key with all rights",
    )  # fmt: skip
    assert "may not start a shell" in esther("--host", "web1", "-c", "1").err


def test_a_script_cannot_forge_what_sh_hands_back(web1):
    (web1.open / "forge").write_text("true 100>/dev/null; printf '[{\"A\": 1}, {}, {}, 0, 0]' >&100; kill -9 $$")
    (web1.open / "sets").write_text("export A=$(printf '\\351')")
    web1.allow(f"read={web1.open}")
    assert web1('try (sourceSh "open/forge") >>| getEnv "A"') == "Nothing :: Maybe String"
    assert web1('do { sourceSh "open/sets"; a <- getEnv "A"; pure (isJust a) }') == "True :: Bool"


def test_read(web1):
    web1.allow(f"read={web1.open}")
    (web1.open / "out").symlink_to("../closed")
    (web1.open / "in").symlink_to(web1.open / "file")
    (web1.open / "broken").symlink_to("../closed/absent")
    assert web1('mapM readLines ["open/file", "open/in", "open/../open/file"]').count("open text") == 3
    assert web1('mapM exists ["open/file", "open/absent", "open/absent/x"]') == "[True,False,False] :: [Bool]"
    assert "open/file" in web1(f'glob "{web1.open}/f*"') and "broken" in web1('walk "open"')
    assert str(web1.open / "file") in web1('realPath "open/in"')
    assert web1('cd "open" >>| linesOf (sh "read x <file; echo $x")') == '["open text"] :: [String]'
    assert web1('dryRun (readLines "open/file")') == '["open text"] :: [String]'
    for path in "closed/file", "open/../closed/file", "open/out/file", f"/proc/self/root{web1.closed}/file":
        web1.refuses(f'readFile "{path}"', f'dryRun (readFile "{path}")', f'run (sh "read x <{path}; echo $x")')
    web1.refuses('exists "closed/file"', 'exists "closed/absent"', 'exists "open/broken"', 'ls "."', 'ls "open/out"')
    web1.refuses('readFile "closed/../open/file"', 'cd "closed"', 'run (sh "test -e closed/file")', 'glob "closed/*"')
    for action in 'writeFile "open/file" ""', 'rm "open/file"', 'touch "open/new"', 'setMode "777" "open/file"':
        web1.refuses(action, f"dryRun ({action})", saying="right write=")
    web1.refuses('run (sh "exec 1<open/file; : >>open/file")', saying="right write=")
    web1.shell.run('on "web1" (run (sh "exec 1<open/file; echo x >/dev/stdout"))')
    assert (web1.open / "file").read_text() == "open text\n"
    errors = [web1.shell.run(f'on "web1" (stat "{name}/x")').err for name in ("closed", "absent")]
    assert errors[0] == errors[1].replace("absent", "closed")


def test_built_ins_and_expansions_keep_to_the_rights(web1):
    web1.allow(f"read={web1.open}")
    assert web1("linesOf $([[ -e open/file ]] && mapfile -t a < open/file && echo ${a[0]} $(<open/file))") == (
        '["open text open text"] :: [String]'
    )
    commands = (
        "[[ -e closed/file ]]", "[[ open/file -nt closed/file ]]", "echo closed/*", "echo $(<closed/file)",
        "source closed/file", "pushd closed", "mapfile a < closed/file", "echo ~nobody", "trap '' TERM", "ulimit -n 9",
    )  # fmt: skip
    web1.refuses(*[f"run $({each})" for each in commands])


def test_write(web1):
    web1.allow(f"write={web1.open}")
    (web1.open / "out").symlink_to("../closed")
    (web1.open / "new").symlink_to("../closed/new")
    web1(f'mkdirAll "{web1.open}/a/b" >>| mkdirAll "{web1.open}" >>| writeFile "open/a/b/f" "1"')
    web1('appendFile "open/a/b/f" "2" >>| cpTree "open/a" "open/c" >>| rmTree "open/a" >>| mv "open/c" "open/d"')
    web1('makeLink "../../file" "open/d/b/up" >>| run (sh "echo 3 >>open/d/b/f") >>| writeFile "open/d/b/up" "x"')
    web1('setEnv "TMPDIR" "open" >>| withTempDir (\\d -> touch (d </> "f")) >>| dryRun (writeFile "open/dry" "")')
    assert [(web1.open / name).read_text() for name in ("d/b/f", "file")] == ["123\n", "x"]
    assert sorted(os.listdir(web1.open)) == ["d", "file", "new", "out"]
    for path in "closed/file", "open/out/file", "open/new", "open/../closed/new", "open2":
        web1.refuses(f'writeFile "{path}" ""', f'appendFile "{path}" "x"', f'run (sh ": >{path}")')
    web1.refuses('mv "closed/file" "open/got"', 'mv "open/file" "closed/put"', 'cp "open/out/file" "open/got"')
    web1.refuses('rm "open/out/file"', 'setMode "777" "open/out"', 'mkdirAll "closed/a/b"', 'rmTree "closed"')
    web1.refuses('makeLink "/etc" "open/l"', 'makeLink ".." "open/l"', 'mv "open/d/b/up" "open/up"', saying="link")
    web1.refuses('setMode "4755" "open/file"', 'setMode "g+s" "open/file"', saying="set-id")
    (web1.open / "file").chmod(0o4755)
    web1.refuses('appendFile "open/file" "y"', saying="set-id")


def test_a_refusal_names_the_least_right_and_says_what_to_do(web1):
    web1.allow(f"read={web1.open}", "run=true")
    web1.refuses('glob "*/file"', saying=f"the right read={web1.node.folder} ***")
    web1.refuses('walk "closed"', 'readFile "closed/file"', saying=f"the right read={web1.closed} ***")
    web1.refuses('dryRun (writeFile "open/new" "")', saying=f"the right write={web1.open} ***")
    web1.refuses("withTempDir pure", saying='setEnv "TMPDIR"')
    web1.shell('writeFile "token" "hunter22"')
    assert f"may not write in {web1.open} on" in web1.shell.run('push "web1" "token" "open/"').err
    web1.shell('t <- readSecret "token"')
    web1.refuses('withSecretEnv [("T", t)] $(/bin/true)', saying="call it CALLER_T")
    web1.refuses("$(TZ=/etc/passwd /bin/true)", saying="could name a file")


def test_no_right_covers_the_keys_the_store_or_a_process(web1, tmp_path):
    web1.allow("read=/", f"write={tmp_path.parent}")
    home = web1.node.home
    (web1.open / "link").symlink_to(home / "famke")
    os.link(home / "famke/key", web1.open / "hard")
    assert home.name in web1(f'ls "{tmp_path}"')
    assert "famke" in web1("ps")
    web1.refuses(
        f'readFile "{home}/famke/key"', 'readFile "open/link/key"', 'readFile "open/hard"', f'ls "{home}"',
        f'exists "{home}/absent"', f'appendFile "{home}/famke/trusted" "x"', f'mv "{home}" "open/store"',
        f'cd "{home}"', f'ls "{settings.runtime_folder()}"', f'dryRun (readFile "{home}/famke/key")',
        f'mv "{tmp_path}" "{tmp_path}-moved"', f'setMode "777" "{tmp_path}"', f'cpTree "{home}" "open/copy"',
        *[f'readFile "/proc/{web1.node.process.pid}/{name}"' for name in ("environ", "mem", "fd/0", "cwd/open/file")],
        'readLink "/proc/self/exe"', saying="no right covers",
    )  # fmt: skip
    web1.refuses('readBytes "/dev/tty"', saying="device")


def test_built_ins_have_the_same_rights(web1):
    web1.allow(f"read={web1.open}")
    assert web1('linesOf $(cd open; for f in f*; do read x < $f; echo "$x"; done)') == '["open text"] :: [String]'
    web1.refuses(
        "$(source closed/file)", "$(read x < closed/file)", "$(echo $(< closed/file))", "$([[ -f closed/file ]])",
        "$(echo closed/*)", "$(cd closed)", "$( (cd open; read x < ../closed/file) )", "$(echo x > open/file)",
        "$(read x < <(cat closed/file))", "$(eval 'cat open/file')", "$(ulimit -n 9)", "$(trap '' TERM)",
        f"$(cd {web1.node.home})",
    )  # fmt: skip


def test_run(web1):
    script, plain = web1.open / "greet", web1.open / "plain"
    script.write_text('#!/bin/sh\necho "$0 $1 $CALLER_X $PATH"\n')
    plain.write_text("echo plain\n")
    for each in script, plain:
        each.chmod(0o755)
    (web1.open / "echo").symlink_to(shutil.which("touch"))
    (web1.open / "say").symlink_to(shutil.which("echo"))
    web1.allow("run=echo", "run=sleep", f"run={script}", f"run={plain}", f"write={web1.open}")
    for each in "$(open/say hi)", 'sh "open/say hi"', "$(echo hi | open/say hi)", "$(LANG=C /bin/echo hi)":
        assert web1(f"linesOf ({each})") == '["hi"] :: [String]'
    assert web1("dryRun (linesOf (readOnly $(/bin/echo hi)))") == '["hi"] :: [String]'
    assert web1("$(open/plain)") == web1('linesOf (sh "exec open/plain")') == '["plain"] :: [String]'
    web1('dryRun (run (sh "open/say hi; sleep 0"))')
    shown = web1("$(PATH=/evil CALLER_X=x open/greet /etc/passwd)")
    assert f"{script} /etc/passwd x /" in shown and "evil" not in shown
    web1.refuses(
        "$(open/echo closed/made)", "$(PATH=open exec echo closed/made)",
        'run (withCwd "open" $(./echo ../closed/made))',
        'run (sh "PATH=open; exec echo ../closed/made")', 'run (sh "(open/echo closed/made)")', "$(sh -c :)",
        "dryRun (run (readOnly $(cat closed/file)))", "$(echo $(cat closed/file))", saying="right run=",
    )  # fmt: skip
    for setting in "LD_PRELOAD=open/x.so", "BASH_ENV=open/file", "LANG=../x", "HOME=open", "TZ=/etc/passwd":
        web1.refuses(f"$({setting} open/greet)", f'run (sh "{setting} open/greet")', saying=setting.partition("=")[0])
    web1.refuses("$(echo hi > closed/file)", "$(echo < closed/file)", 'run (withCwd "closed" $(echo))')
    web1.refuses('writeFile "open/greet" ""', 'mv "open/file" "open/greet"', 'rm "open/greet"', "$(echo > open/greet)")
    web1('run (sh "sleep 600 & kill $!; wait; :")')
    assert "Timed out" in web1.shell.run('on "web1" (timeout 0.05 (run $(sleep 600)))').err
    with subprocess.Popen(["sleep", "600"]) as other:
        try:
            web1.refuses(f"$(kill {other.pid})", f'run (sh "kill {other.pid}")', saying="only what it has started")
            assert other.poll() is None
        finally:
            other.kill()
    web1.refuses('run (sh "f() { (f; exit $?); }; f")', saying="more than 32 processes")


@pytest.fixture
def sites():
    """Gives two servers. Each redirects /to/PORT to that port."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.server.asked.append(self.path)
            self.send_response(302 if self.path.startswith("/to/") else 200)
            self.send_header("Location", f"http://127.0.0.1:{self.path[4:]}/")
            self.end_headers()
            self.wfile.write(b"page")

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as one, ThreadingHTTPServer(("127.0.0.1", 0), Handler) as two:
        for server in one, two:
            server.asked = []
            threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield one, two
        one.shutdown()
        two.shutdown()


def test_net(web1, sites):
    ours, theirs = [f"127.0.0.1:{server.server_port}" for server in sites]
    web1.allow(f"net={ours}")
    assert web1(f'setEnv "http_proxy" "http://{theirs}" >>| httpGet "http://{ours}/"') == '"page" :: String'
    web1.refuses(
        f'httpGet "http://{theirs}/"', f'httpGet "http://{ours}/to/{sites[1].server_port}"',
        f'httpGet "http://{ours}@{theirs}/"', f'httpGetWith [("Host", "{theirs}")] "http://{ours}/"',
        f'dryRun (httpPost "http://{theirs}/" "text/plain" "")', saying="right net=127.0.0.1",
    )  # fmt: skip
    web1.refuses(f'httpDownload "http://{ours}/" "open/page"', saying="right write=")
    assert sites[1].asked == []


def test_net_without_a_port(web1, sites):
    web1.allow("net=127.0.0.1")
    ours = f"127.0.0.1:{sites[0].server_port}"
    web1.refuses(f'httpGet "http://localhost:{sites[0].server_port}/"', saying="right net=localhost")
    assert web1(f'httpGet "http://{ours}/to/{sites[1].server_port}"') == '"page" :: String'


def test_python_and_unverified_code_are_refused_however_they_come(web1, shell):
    def double(number: int) -> int:
        return 2 * number

    api.save("double", double)
    shell(f'save "{web1.open}/python.dyn" double >>| save "{web1.open}/plain.dyn" ((+) 1)')
    web1.allow(f"read={web1.open}")
    assert web1('do { f <- (load "open/plain.dyn" :: IO (Int -> Int)); pure (f 1) }') == "2 :: Int"
    web1.refuses(
        "pure (double 1)", 'do { f <- (loadTrusted "open/python.dyn" :: IO (Int -> Int)); pure (f 1) }', saying="Python"
    )
    line = 'do { c <- newChannel; send c double; on "web1" (do { f <- receive c; pure (f 1 + 0) }) }'
    assert "may not run Python code" in shell.run(line).err
    for words in "cannot be verified", "all rights ***\n  if an earlier release saved it, define it again":
        web1.refuses('runFlow (prim "inc" inc) 1', saying=words)


def test_a_file_of_format_1_loads_once_it_is_converted_as_the_refusal_says(web1, shell):
    file = shutil.copy(Path(__file__).parents[2] / "fixtures/store-v1/sizes.dyn", web1.open)
    web1.allow(f"read={web1.open}")
    shell(":: Size = Small | Medium | Large")
    load = f'(load "{file}" :: IO (Map Size String))'
    web1.refuses(load, saying=">>= evaluate >>= save file")
    shell(f'{load} >>= evaluate >>= save "{file}"')
    assert web1(f"fmap keys {load}") == "[Small,Medium,Large] :: [Size]"


def test_push_and_pull_stay_in_the_folders(web1, shell):
    web1.allow(f"write={web1.open}")
    shell('mkdirAll "tree/sub" >>| writeFile "tree/sub/f" "1" >>| makeLink "sub/f" "tree/link"')
    shell('push "web1" "tree" "open/deep/tree" >>| pull "web1" "open/deep/tree" "back"')
    assert shell('readFile "back/link"') == '"1" :: String'
    shell('makeLink "/etc" "tree/out" >>| touch "program" >>| setMode "4755" "program"')
    for line in (
        'push "web1" "tree" "closed/tree"', 'pull "web1" "closed" "got"', 'push "web1" "tree" "open/deep/tree"',
        'push "web1" "program" "open/program"',
    ):  # fmt: skip
        assert "The key ana may not" in shell.run(line).err, line
    assert os.listdir(web1.closed) == ["file"] and sorted(os.listdir(web1.open)) == ["deep", "file"]


@pytest.mark.parametrize("is_limited", [False, True])
def test_programs_changes_and_refusals_are_recorded(web1, is_limited):
    web1.allow(*[f"write={web1.open}", "run=sleep"] * is_limited)
    web1('mapM_ (\\_ -> appendFile "open/log" "x") [1..200] >>| writeFile "open/file" "" >>| run $(sleep 0.001)')
    web1('run (sh "(: >open/by-sh); sleep 0.002") >>| mv "open/by-sh" "open/moved" >>| dryRun (touch "open/dry")')
    web1('try (readFile "closed/file") >>| rmTree "open/moved"')
    eventually(lambda: f"remove {web1.open}/moved" in web1.record())
    record = web1.record()
    events = [f"write {web1.open}/{name}" for name in ("log", "file", "by-sh")] + ["/sleep 0.001", "/sleep 0.002"]
    assert [record.count(event) for event in events] == [1] * len(events)
    assert ".esther-" not in record and f"{web1.open}/dry" not in record
    assert (f"may not read {web1.closed}/file" in record) == is_limited
