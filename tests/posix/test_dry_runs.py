"""`esther sh --dry-run`: what it reports, what it marks as unknown, and that nothing real changes."""

import os
import re
import resource
import select
import signal
import subprocess
from pathlib import Path

import pytest
from support.shells import ESTHER

from esther.posix import cli
from esther.posix.dry import run as dry_running
from esther.posix.dry.control_taint import DryShell
from esther.posix.errors import UsageError
from esther.system.dryrun.system import simulating
from esther.system.real.system import RealSystem

SKIPPED = " (skipped: no output, status 0)"
OUTPUT, STATUS = "the output of `date`", "the status of `date`"


def snapshot(folder):
    return {
        path: (path.lstat().st_mode, path.lstat().st_mtime_ns, path.is_file() and path.read_bytes())
        for path in [folder, *folder.rglob("*")]
    }


@pytest.fixture
def dry(tmp_path, monkeypatch, capfd):
    """Return the status, the output and the lines of the report. Every use checks that the folder is untouched."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "precious").write_text("kept\n")

    def run(script, *options):
        before = snapshot(tmp_path)
        status = cli.run(RealSystem(), cli.parse(["--dry-run", *options, "-c", script]))
        output, errors = capfd.readouterr()
        assert snapshot(tmp_path) == before
        assert Path.cwd() == tmp_path
        return status, output, [line.removeprefix("dry run: ").replace(SKIPPED, "") for line in errors.splitlines()]

    return run


def test_files_and_programs_are_reported_in_order(dry):
    status, output, report = dry("echo new > made; read w < made; echo $w >> precious; rm -r \"$w x\" p* ''; echo end")
    assert (status, output) == (0, "end\n")
    assert report == [
        "write made (4 bytes)",
        "append precious (4 bytes)",
        "run rm -r 'new x' precious ''",
        "1 program was not run; what programs would do to files is not listed",
    ]


def test_control_characters_are_escaped(dry):
    _, _, report = dry("e=$(printf 'a\\033[2J\\nb\\377'); : > \"$e\"; x=$(rm \"$e\"); touch $x; rm a || rm '\x1b'")
    assert report[1] == r"run rm $'a\033[2J\nb\377'"
    assert all(line.isprintable() for line in report)
    assert len(report) == 7


@pytest.mark.parametrize(
    ("script", "taint"),
    [
        ("rm mark $(date)", OUTPUT),
        ("a=$(date); b=x$a; rm mark ${#b}", OUTPUT),
        ("a=$(date); rm mark $((a + 1))", OUTPUT),
        ("a=$(date); (rm mark $a)", OUTPUT),
        ("a=$(date); f() { local a=1; }; f; rm mark $a", OUTPUT),
        ("a=$(date); a=1 true; rm mark $a", OUTPUT),
        ('f() { g "$@"; }; g() { rm mark "$1"; }; f "$(date)"', OUTPUT),
        ("set -- a $(date); shift; rm mark $#", OUTPUT),
        ("date | { read a; rm mark $a; }", OUTPUT),
        ("date | rm2 mark", OUTPUT),
        ("date | { read a; echo $a; } | { read b; rm mark $b; }", OUTPUT),
        ("date > f; read a < f; rm mark $a", OUTPUT),
        ("date > f; mv f g; read a < g; rm mark $a", OUTPUT),
        ("date 2> f; [ -s f ] || rm mark", OUTPUT),
        ("read a <<E\n$(date)\nE\nrm mark $a", OUTPUT),
        ("echo $(date) > mark", OUTPUT),
        ('[ -z "$(date)" ] && rm mark', OUTPUT),
        ("case $(date) in a) ;; *) rm mark; esac", OUTPUT),
        ("for a in x $(date); do rm mark; done", OUTPUT),
        ("for a in $(date); do b=1; done; rm mark $b", OUTPUT),
        ('eval "$(date)"; rm mark', OUTPUT),
        ("date > f; . ./f; rm mark", OUTPUT),
        ('cd "./$(date)"; rm mark', OUTPUT),
        ("echo 'rm mark $a' > s; chmod +x s; a=$(date) ./s", OUTPUT),
        ('trap "rm mark $(date)" EXIT', OUTPUT),
        ("{ echo a; } >> precious$(date)", OUTPUT),
        ("{ read a; rm mark $a; } < precious$(date)", OUTPUT),
        ("if date; then f() { rm mark; }; fi; f", STATUS),
        ("f() { rm mark; }; date || f() { :; }; f", STATUS),
        ("date && trap 'rm mark' EXIT", STATUS),
        ("date; rm mark $?", STATUS),
        ("a=$(date) && rm mark", STATUS),
        ("if ! date; then :; else rm mark; fi", STATUS),
        ("if (date); then rm mark; fi", STATUS),
        ("if true | date; then rm mark; fi", STATUS),
        ("f() { date; return; }; f && rm mark", STATUS),
        ("date & wait $! && rm mark", STATUS),
        ("date || a=1; rm mark $a", STATUS),
        ("date || echo > f; [ -f f ] || rm mark", STATUS),
        ("die() { exit 1; }; date || die; rm mark", STATUS),
        ("f() { date || return; rm mark; }; f", STATUS),
        ("for a in 1; do date || continue; rm mark; done", STATUS),
        ("a=$(date >/dev/null || echo no); rm mark $a", STATUS),
        ("while date; do rm mark; break; done", STATUS),
        ("rm2 precious; read a < precious; rm mark $a", "what `rm2 precious` does to files"),
        ("rm2; [ -e new ] || rm mark", "what `rm2` does to files"),
        ("rm2; rm mark *", "what `rm2` does to files"),
        ("read a < /dev/urandom; rm mark $a", "the contents of /dev/urandom"),
        ("date > f; rm mark $(cat f)", OUTPUT),
        ("date | cat > f; rm mark $(cat < f)", OUTPUT),
        ("rm2 precious; rm mark $(cat precious)", "what `rm2 precious` does to files"),
        ("rm mark $(cat /dev/urandom)", "the output of `cat /dev/urandom`"),
        ("rm mark $(cat -n precious)", "the output of `cat -n precious`"),
        ("rm mark $(cat missing)", "the output of `cat missing`"),
        ("rm mark $(while :; do printf %9999s; done | cat)", "the output of `cat`"),
        ('expr "a$(date)" : ab || rm mark', OUTPUT),
        ("rm mark $(cat precious) $(expr 1 + 1)", None),
        ("a=$(date); rm mark", None),
        ("a=$(date); a=1; rm mark $a", None),
        ("a=$(date); f() { local a=1; rm mark $a; }; f", None),
        ('f() { g x; }; g() { rm mark $1; }; f "$(date)"', None),
        ("date > f; echo 1 > f; read a < f; rm mark $a", None),
        ("if date; then a=1; fi; rm mark", None),
        ("date && (exit); rm mark", None),
        ("f() { date || return; }; f; rm mark", None),
        ("for a in 1; do date || break; done; rm mark", None),
        ("date | true && rm mark", None),
        ("echo $(date) >/dev/null && rm mark", None),
        ('cd "./$(date)"; cd /; rm mark', None),
    ],
)
def test_taint_is_followed(dry, tmp_path, script, taint):
    (tmp_path / "rm2").write_text("#!/bin/sh\n")
    (tmp_path / "rm2").chmod(0o755)
    _, _, report = dry(f"PATH=$PATH:.; {script}")
    (line,) = [line for line in report if re.match(r"(run rm2?|write) mark|append", line)]
    marks = line.partition(" [depends on ")[2]
    assert taint in marks if taint else not marks, report


@pytest.mark.parametrize(
    ("script", "remark"),
    [
        ("date || rm a", f"sh:1: not tried: rm a [depends on {STATUS}]"),
        ("for f in $(date); do rm $f; done", f"sh:1: a loop may go on, with: rm $f [depends on {OUTPUT}]"),
        ('echo a > "$(date)"', f'sh:1: not tried: echo a >"$(date)" [depends on {OUTPUT}]'),
        ("a=$(date); $a", f"sh:1: what this runs is not known: $a [depends on {OUTPUT}]"),
        ("a=$(date); : ${a:?}", f"sh:1: this fails, and the rest is not tried [depends on {OUTPUT}]"),
        ("cp -a x y; ./y", "sh:1: not tried: ./y [depends on what `cp -a x y` does to files]"),
        ("echo $(date)", f"the output that follows [depends on {OUTPUT}]"),
        ("date", f"exit 0 [depends on {STATUS}]"),
    ],
)
def test_what_was_left_out_is_said(dry, script, remark):
    assert remark in dry(script)[2]


def test_a_branch_that_only_assigns_is_not_worth_a_line(dry):
    assert dry("date || a=1; :")[2][:-1] == ["run date"]


def test_plain_file_utilities_are_presumed_to_work(dry):
    script = "mkdir -p a/b; cd a; cp ../precious b; mv b c; ln -s c/precious l; touch t; read x < l; rm -r c; echo $x *"
    assert dry(script)[:2] == (0, "kept l t\n")


def test_a_script_without_a_first_line_is_simulated_too(dry, tmp_path):
    (tmp_path / "plain").write_text("echo $1 > precious\n")
    (tmp_path / "plain").chmod(0o755)
    assert dry("./plain a; exec ./plain bc")[2] == ["write precious (2 bytes)", "write precious (3 bytes)"]


def test_exec_traps_and_limits_leave_this_process_alone(dry):
    def state():
        return resource.getrlimit(resource.RLIMIT_NOFILE), signal.getsignal(signal.SIGUSR1), RealSystem().files.umask()

    before = state()
    script = "ulimit -n 50; ulimit -n; umask 777; trap 'echo got' USR1; kill -USR1 $$; cd /; exec >&- 2>&-; exec rm x"
    status, output, report = dry(script)
    assert (status, output, report[0]) == (0, "50\ngot\n", "run rm x")
    assert state() == before


def test_no_real_process_is_signalled(dry):
    with subprocess.Popen(["cat"], stdin=subprocess.PIPE, stdout=subprocess.PIPE, start_new_session=True) as child:
        _, _, report = dry(f"kill -9 {child.pid}; kill -- -{child.pid}; echo x > /proc/{child.pid}/fd/0")
        assert child.communicate(b"alive")[0] == b"alive"
    assert report[:3] == [
        f"kill {child.pid} (SIGKILL)",
        f"kill -{child.pid} (SIGTERM)",
        f"write /proc/{child.pid}/fd/0 (2 bytes, dropped)",
    ]


def test_a_real_fifo_is_neither_read_nor_written(dry, tmp_path):
    os.mkfifo("fifo")
    with open(os.open("fifo", os.O_RDWR), "r+b", buffering=0) as fifo:
        fifo.write(b"waiting\n")
        _, output, report = dry("read a < fifo; echo more > fifo; echo inside > fifo & read b < fifo; echo $a$b")
        assert fifo.read(100) == b"waiting\n"
        assert not select.select([fifo], [], [], 0)[0]
    assert output == "inside\n"
    assert report[0] == "write fifo (5 bytes, dropped)"


def test_names_of_descriptors_mean_the_simulated_ones(dry):
    script = "exec 3>>precious; echo a >>/dev/fd/3; { echo b >/dev/stdout; } | { read x </dev/stdin; echo $x >&3; }"
    assert dry(f"{script}; echo c >>/proc/$$/fd/3; while read l; do echo $l; done <precious")[1] == "kept\na\nb\nc\n"


def test_inherited_descriptors_are_not_written(tmp_path):
    (tmp_path / "kept").write_text("kept")
    script = "echo a >&0; echo b >&3; echo c > /dev/fd/3; echo d > /dev/stdin"
    line = ["sh", "-c", '"$@" 0<>kept 3<>kept', "sh", ESTHER, "sh", "--dry-run", "-c", script]
    done = subprocess.run(line, cwd=tmp_path, capture_output=True, text=True, timeout=60)
    assert (tmp_path / "kept").read_text() == "kept"
    assert done.stderr == "dry run: write /dev/fd/0 (4 bytes, dropped)\ndry run: write /dev/fd/3 (4 bytes, dropped)\n"


@pytest.mark.parametrize(
    "script",
    [
        "while :; do :; done",
        "while :; do :; done &",
        "x=x; while :; do x=$x$x; done",
        'set a; while :; do set "$@" "$@"; done',
        "f() { f | f & }; f",
        "read x < /dev/zero",
        "trap 'while :; do :; done' EXIT",
        "trap 'kill $$' TERM; kill $$",
    ],
)
def test_an_endless_script_runs_out_of_fuel(dry, script):
    status, _, report = dry(script, "--fuel", "2000")
    assert status == 1
    assert "sh:1: stopped, out of fuel after 2000 steps: the script may never end (--fuel allows more)" in report[-1]


@pytest.mark.parametrize(
    ("script", "wait"),
    [("mkfifo p; read x < p", "waits for the other end of p"), ("kill -STOP $$", "is stopped")],
)
def test_a_deadlock_is_reported(dry, script, wait):
    status, _, report = dry(script)
    assert status == 1
    assert f"stopped in a deadlock: a process {wait}" in report


def test_a_parent_that_only_starts_children_lets_them_run(dry):
    assert dry("while [ $((i += 1)) -le 1100 ]; do : & done; echo $i") == (0, "1101\n", [])


def test_sleep_takes_simulated_time(dry):
    script = "{ sleep 3600; echo late; } & { sleep 1; echo early; } & sleep 9999 & kill $!; wait $!; echo $?; wait"
    assert dry(script)[1] == "143\nearly\nlate\n"


def test_a_run_is_the_same_every_time(dry):
    script = "for n in 1 2 3; do while [ $((i += 1)) -lt 300 ]; do echo $n $$ $PPID; done & rm $!; done; wait; times"
    first = dry(script)
    assert first == dry(script)
    assert first[1].index("3 5") < first[1].rindex("1 5"), "the jobs take turns"


@pytest.mark.parametrize("options", [["--dry-run", "--fuel", "0"], ["--dry-run", "--fuel=x"], ["--fuel", "5"]])
def test_bad_fuel_is_refused(options):
    with pytest.raises(UsageError, match="--fuel"):
        cli.parse([*options, "-c", ":"])


@pytest.mark.parametrize("start", ["sh inner", "./inner", "exec /bin/sh -e inner", "set -m; ./inner"])
def test_another_sh_script_is_followed_in_a_shell_of_its_own(dry, tmp_path, start):
    (tmp_path / "inner").write_text('#!/bin/sh -u\necho "$1 $shared ${own-unset}"; rm precious; exit 3\n')
    (tmp_path / "inner").chmod(0o755)
    status, output, report = dry(f"own=1; export shared=2; {start} word")
    assert (status, output) == (3, "word 2 unset\n")
    assert report[0].endswith("inner word (simulated)")
    assert report[1] == "run rm precious"


def test_taint_goes_into_another_script_and_comes_back(dry, tmp_path):
    (tmp_path / "inner").write_text('rm "a$1"\nrm "b$day"\nrm c\ndate\n')
    report = dry('export day=$(date); sh inner "$day" && rm d')[2]
    assert f"run rm a [depends on {OUTPUT}]" in report
    assert f"run rm b [depends on {OUTPUT}]" in report
    assert STATUS in next(line for line in report if line.startswith("run rm d"))


@pytest.mark.parametrize("script", ["date >got; sh got", 'sh -c "$(date)"', "date | sh", "sh missing", "PATH=. tool"])
def test_a_script_that_is_not_known_or_is_a_utility_stays_a_program(dry, tmp_path, script):
    (tmp_path / "tool").write_text("#!/bin/sh\nrm precious\n")
    (tmp_path / "tool").chmod(0o755)
    report = dry(script)[2]
    assert any(line.startswith(("run sh", "run tool")) for line in report)
    assert not any("simulated" in line or "precious" in line for line in report)


def test_a_script_that_starts_itself_for_ever_is_stopped(tmp_path):
    (tmp_path / "again").write_text('exec /bin/sh "$0"\n')
    done = subprocess.run(
        [ESTHER, "sh", "--dry-run", "again"], cwd=tmp_path, capture_output=True, text=True, check=False
    )
    assert done.returncode == 2
    assert "nested more than 200 deep" in done.stderr


def test_a_typed_dry_run_offers_no_more_fuel(monkeypatch, capfd):
    monkeypatch.setattr(dry_running, "DEFAULT_FUEL", 500)
    with simulating(RealSystem()) as host:
        assert (
            dry_running.dry_run(
                host, lambda process: cli.run_shell(DryShell, process, cli.parse(["-c", "while :; do :; done"]))
            )
            == 1
        )
    assert capfd.readouterr().err.endswith("out of fuel after 500 steps: the script may never end\n")


def test_a_script_finds_the_files_beside_it(dry, tmp_path):
    (tmp_path / "bin").mkdir()
    (tmp_path / "bin/main").write_text('. "$(dirname -- "$0")/lib"\n')
    (tmp_path / "bin/lib").write_text('rm "$(basename "$0" n)" \nrm "$(basename "a$(date)")"\n')
    report = dry("sh bin/main")[2]
    assert "run dirname -- bin/main (skipped: presumed to print bin)" in report
    assert "run rm mai" in report
    assert f"run rm a [depends on {OUTPUT}]" in report


def test_dirname_and_basename_print_what_the_real_ones_do(dry):
    script = """for p in '' / /// a a/ /a /a/ a//b// ./a.c ../.c 'a b/c d'; do
        dirname "$p"; basename "$p"; basename "$p" .c; basename "$p" /; done"""
    assert dry(script)[1] == subprocess.check_output(["sh", "-c", script], text=True)


def test_a_script_is_followed_in_a_tainted_branch(dry, tmp_path):
    (tmp_path / "inner").write_text("rm precious\n")
    assert f"run rm precious [depends on {STATUS}]" in dry("if date; then sh inner; fi")[2]


def test_expr_prints_what_the_real_one_does(dry):
    script = r"""e() { expr "$@"; echo "status $?"; }
        e 180 + 1; e 1 - 2 - 3; e 2 + 3 '*' 4; e -7 / 2; e -7 % 2; e 007; e 00; e ''; e 9 '<' 10; e 01 = 1; e a != b
        e '' '|' 0 '|' c; e '' '|' ''; e a '&' 0; e a '&' b; e = = =; e 00001 : '.*\(...\)'; e abc : b; e abc : '^a.'
        e x--with-a=b=c : 'x-*with-\([^=]*\)'; e 'a]\' : '[]a]*[\]$'; e a.b : '\(a\)\.\(b\)'; e ab : 'a\(c*\)'
        e X/a//b/ : 'X\(.*[^/]\)//*[^/][^/]*/*$' '|' .; e 'a+(b)' : 'a+(b)'; e 'x y' : '.*[^-+._a-z]'; e b : '\(a\)'"""
    assert dry(script)[1] == subprocess.check_output(["sh", "-c", script], text=True)


@pytest.mark.parametrize(
    "words",
    ["1 / 0", "a + 1", "1 +", "length ab", "a '<' B", r"a : 'a\{2\}'", "a : '[[:alpha:]]'", r"a : '\(a\)*'",
     r"a : '\(a'", f"{'a' * 99} : {'a*' * 20}b"],
)  # fmt: skip
def test_any_other_expr_is_not_known(dry, words):
    assert dry(f"rm mark $(expr {words})")[2][1].startswith("run rm mark [depends on the output of `expr ")


def test_cat_copies_what_is_at_hand(dry):
    script = "cat >made <<E\nnew\nE\nrm $(cat made precious) $(echo piped | cat) $(cat <made)"
    report = dry(script)[2]
    assert report[:2] == ["write made (4 bytes)", "run cat (skipped: presumed to copy 4 bytes)"]
    assert "run rm new kept piped new" in report


def test_mktemp_makes_a_simulated_file_or_directory(dry):
    script = """export TMPDIR=.; d=$(mktemp -d); f=$(mktemp "$d/aXXX.c"); echo x >$f; cd $d; read x <${f##*/}
        echo $x $d * $(mktemp -t bXXXX); rm mark $(mktemp --suffix=.c)"""
    _, output, report = dry(script)
    assert re.fullmatch(r"x \./tmp\.\d{10} a\d{3}\.c \./b\d{4}\n", output)
    assert report[0] == f"run mktemp -d (skipped: presumed to make {output.split()[1]})"
    assert "run rm mark [depends on the output of `mktemp --suffix=.c`]" in report
