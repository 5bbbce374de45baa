"""`--trace` and `--html`: the JSON, and the page in a real browser."""

import json
import os
import signal
import subprocess
from pathlib import Path

import pytest
from support import browser as browsers
from support.browser import DOWN, END, HOME, LEFT, RIGHT
from support.shells import ESTHER, command, esther

from esther.posix.stepper.trace import OUTPUT_BYTES, STEP_BYTES

FILES = ("--trace", "t.json", "--html", "t.html")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    if not (browsers.CHROMIUM and browsers.DRIVER):
        pytest.skip("needs the packages chromium and chromium-driver")
    with browsers.chromium(tmp_path_factory.mktemp("profile")) as started:
        yield started


def written():
    return json.loads(Path("t.json").read_bytes())


def traced(script, *options, **settings):
    return esther("sh", *FILES, *options, "-c", script, **settings), written()


def output(steps, stream="stdout"):
    return "".join(piece["text"] for step in steps for piece in step.get("output", ()) if piece["stream"] == stream)


def test_expansions_and_the_term():
    outcome, trace = traced('x="a b"; if echo $x; then :; fi')
    assert outcome == ("a b\n", "", 0)
    expanding = [step for step in trace["steps"] if step["phase"] == "expand" and step["term"]["focus"] == "echo $x"]
    assert [step["detail"] for step in (expanding[0], expanding[-1])] == ["echo «a b»", "[echo] [a] [b]"]
    assert expanding[0]["term"] == {"before": "if ", "focus": "echo $x", "after": "\nthen :\nfi\n⟨the rest⟩"}
    assert [step["variables"] for step in trace["steps"] if "variables" in step] == [{"x": "a b"}]


def test_output_belongs_to_the_step_that_wrote_it():
    outcome, trace = traced("for n in $(seq 30); do /bin/echo $n; echo e$n >&2; done")
    assert outcome.out == output(trace["steps"])
    assert outcome.err == output(trace["steps"], "stderr")
    writers = [(step["rule"], output([step]) + output([step], "stderr")) for step in trace["steps"] if "output" in step]
    assert writers == [each for n in range(1, 31) for each in (("program", f"{n}\n"), ("built-in", f"e{n}\n"))]


@pytest.mark.parametrize("options", [(), ("--dry-run",)])
def test_subshells_have_their_own_processes_and_variables(options):
    outcome, trace = traced("a=1; (a=2; echo $(echo $a)); echo x | read b; echo $a > made", *options)
    assert (outcome.out, os.path.exists("made"), trace["is_dry_run"]) == ("2\n", not options, bool(options))
    assert {step["process"]: step["parent"] for step in trace["steps"] if "parent" in step} == {2: 1, 3: 2, 4: 1, 5: 1}
    changes = [(step["process"], step.get("variables", {})) for step in trace["steps"]]
    assert (2, {"a": "2"}) in changes
    assert [each for process, each in changes if process == 1 and each] == [{"a": "1"}]


def test_tracing_does_not_change_a_dry_run():
    script = "set -- $(date); echo a > f; rm f; for x; do rm $x; done"
    assert traced(script, "--dry-run")[0] == esther("sh", "--dry-run", "-c", script)


@pytest.mark.parametrize(
    ("ending", "code", "last"),
    [("exit 3", 3, ""), ("exec /bin/echo late", 0, "late\n"), ("kill -KILL $$", -9, ""), ("\nif", 2, "")],
)
def test_the_trace_is_whole_however_the_script_ends(ending, code, last):
    outcome, trace = traced(f"exec 3>&1 4>&1 5>&1 6>&1 7>&1 8>&1 9>&1; cd /; echo early; {ending}")
    assert (outcome.status, trace["status"]) == (code, code if code >= 0 else 128 - code)
    assert output(trace["steps"]) == outcome.out == "early\n" + last
    assert trace["steps"][-1]["rule"] == "end"
    assert Path("t.html").read_text().endswith("</html>\n")


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_reaches_the_script(number):
    arguments = [ESTHER, "sh", *FILES, "-c", "echo ready; read line"]
    with subprocess.Popen(arguments, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        assert process.stdout.readline() == b"ready\n"
        process.send_signal(number)
        assert process.wait() == -number
    assert (written()["signal"], output(written()["steps"])) == (number, "ready\n")


def test_a_reader_that_leaves_ends_the_script():
    assert command(["sh", "-c", "esther sh --trace t.json -c 'while :; do echo y; done' | head -1"]).out == "y\n"
    assert written()["signal"] == signal.SIGPIPE


def test_a_job_may_write_after_the_shell_has_ended():
    os.mkfifo("gate")
    line = "esther sh --trace t.json -c '{ read x < gate; echo $x; } &'; echo late > gate"
    assert command(["sh", "-c", line]) == ("late\n", "", 0)


def test_the_untouched_environment_stays_out():
    environment = {"SECRET": "hunter2", "USED": "seen", "IN_SUM": "41"}
    script = "echo $USED ${USED:-$SECRET} $((IN_SUM + 1)); (printenv SECRET | wc -c)"
    _, trace = traced(script, env=environment)
    assert {"USED": "seen", "IN_SUM": "41"} in [step.get("read") for step in trace["steps"]]
    assert "hunter2" not in Path("t.json").read_text() + Path("t.html").read_text()


def test_sizes_are_bounded_and_the_script_runs_on():
    script = 'x=$(printf %9000s); n=0; while [ $n -lt 3000 ]; do y=$n$x; n=$((n + 1)); echo "$x"; done; echo end'
    outcome, trace = traced(script)
    assert (len(outcome.out), trace["is_cut"], trace["is_output_cut"]) == (3000 * 9001 + 4, True, True)
    assert os.path.getsize("t.json") < 1.1 * (STEP_BYTES + OUTPUT_BYTES)


def test_a_bad_file_is_refused_before_the_script_runs():
    Path("s.sh").write_text("echo ran\n")
    for arguments, message in [
        (("--trace", "no/t"), "no/t: No such file or directory"),
        (("--html", "s.sh"), "s.sh: it is the script"),
        (("--trace", "t", "--html", "./t"), "./t: --trace and --html need a file each"),
    ]:
        assert esther("sh", *arguments, "s.sh") == ("", f"sh: cannot write {message}\n", 2)
    assert Path("s.sh").read_text() == "echo ran\n"


def test_a_script_given_in_place_of_the_file_is_kept():
    Path("s.sh").write_text("echo ran\n")
    outcome = esther("sh", "--trace", "s.sh", "argument")
    assert (outcome.status, Path("s.sh").read_text()) == (2, "echo ran\n")
    assert "cannot write s.sh: it holds something else" in outcome.err
    for _ in range(2):
        assert esther("sh", "--trace", "steps", "--html", "page", "s.sh") == ("ran\n", "", 0)


def test_nothing_is_lost_in_silence():
    Path("t.json").write_text("old " * 10_000)
    assert traced("echo a")[1]["status"] == traced("rm t.json t.html")[1]["status"] == 0
    Path("log").write_text("kept\n")
    command(["sh", "-c", "esther sh --trace /dev/stdout -c 'echo a' >> log"])
    assert Path("log").read_text().startswith('kept\na\n{"version"')
    outcome = command(["sh", "-c", "esther sh --trace t.json -c 'echo a' > /dev/full"])
    assert outcome.status
    assert outcome.err == "sh: cannot write the output: No space left on device\n"


def test_the_page_steps_forward_and_back(browser):
    steps = traced("x=old; /bin/echo one; x=new; (x=inner); echo two >&2")[1]["steps"]
    browser.open(Path("t.html"))
    assert browser.text("#position") == f"Step 1 of {len(steps)}"
    changed = next(index for index, step in enumerate(steps) if step.get("variables") == {"x": "new"})
    browser.press(RIGHT * changed)
    assert (browser.text("#focus"), browser.text("#output")) == ("x=new", "one\n")
    assert (browser.text(".changed th"), browser.text(".changed del")) == ("x", "old")
    browser.click("#forward")
    assert browser.texts(".changed") == []
    browser.press(LEFT * 2)
    assert browser.texts("#variables tr")[1:] == ["xold"]
    browser.press(END)
    assert (browser.text("#output"), browser.text("#output .stderr")) == ("one\ntwo\n", "two\n")
    assert browser.texts("#variables tr")[1:] == ["xnew"]
    browser.click("#back")
    assert browser.text("#position") == f"Step {len(steps) - 1} of {len(steps)}"
    browser.click("#slider")
    assert abs(int(browser.text("#position").split()[1]) - len(steps) / 2) <= 1.5
    browser.press(HOME)
    assert browser.text("#output") == ""
    for _ in range(8):
        browser.press(DOWN)
        assert browser.text("#rule").startswith("eval")
    assert browser.console() == []


def test_a_scripts_text_stays_text(browser):
    text = "</script><script>document.body.remove()</script><!--<script><img src=x onerror=alert(1)>@CODE@&amp;"
    name = "<b>@TRACE@\udcff.sh"
    Path(name).write_bytes(f"__proto__='{text}'\necho \"$__proto__\" '".encode() + b"\xff\x1b\xe2\x80\xae'\n")
    assert esther("sh", *FILES, name).out == f"{text} \udcff\x1b\u202e\n"
    browser.open(Path("t.html"))
    browser.press(END)
    assert browser.text("#output") == f"{text} \\xff␛\\u{{202e}}\n"
    assert browser.texts("#variables tr")[1:] == [f"__proto__{text}"]
    assert browser.text("h1") == "<b>@TRACE@\\xff.sh"
    assert (len(browser.texts("script")), browser.texts("img"), browser.console()) == (2, [], [])
