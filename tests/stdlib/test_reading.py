"""Reading real files and pipes, however they were saved."""

import gzip
import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.shells import ESTHER, command, esther

from esther.effects import text_decoding

TEXT = "one\n\nthree é 😀\n"
SAVED = {
    "plain": TEXT.encode(),
    "no last newline": TEXT.encode()[:-1],
    "crlf": TEXT.replace("\n", "\r\n").encode(),
    "utf-8 mark": TEXT.encode("utf-8-sig"),
    "utf-16 le": ("\ufeff" + TEXT.replace("\n", "\r\n")).encode("utf-16-le"),
    "utf-16 be": ("\ufeff" + TEXT).encode("utf-16-be"),
    "utf-32": TEXT.encode("utf-32"),
    "gzip": gzip.compress(TEXT.encode("utf-16")),
    "gzip members": gzip.compress(TEXT.encode()[:6]) + gzip.compress(b"") + gzip.compress(TEXT.encode()[6:]) + bytes(9),
}


@pytest.mark.parametrize("data", SAVED.values(), ids=SAVED)
def test_the_way_a_file_was_saved_does_not_show(shell, data):
    Path("f").write_bytes(data)
    assert shell('readLines "f"') == '["one","","three é 😀"] :: [String]'


@given(st.sampled_from(list(SAVED.values())), st.integers(1, 20))
def test_the_size_of_chunks_does_not_show(data, size):
    def decoded(chunks):
        return b"".join(text_decoding.as_utf8(text_decoding.unpacked(iter(chunks), "f")))

    assert decoded([data[at : at + size] for at in range(0, len(data), size)]) == decoded([data])


def test_gzip_that_is_cut_anywhere_is_a_failure():
    packed = gzip.compress(b"line\n" * 50_000)
    for size in range(len(packed)):
        with pytest.raises(OSError, match="cut short"):
            list(text_decoding.unpacked(iter([packed[:size]]), "f.gz"))


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (gzip.compress(b"a\n")[:-3], "cut short"),
        (gzip.compress(b"a\n")[:-8] + bytes(8), "damaged"),
        (gzip.compress(b"a\n") + b"garbage", "damaged"),
        (b"\xff\xfea\0b", "UTF-16"),
    ],
    ids=["cut", "checksum", "garbage", "half a character"],
)
def test_damage_names_the_file(shell, data, cause):
    Path("f").write_bytes(data)
    outcome = shell.run('readLines "f" |> length')
    assert outcome.status == 1 and 'Cannot read "f"' in outcome.err and cause in outcome.err


def test_lines_end_at_newlines_alone_and_keep_their_bytes(shell):
    data = b"a\rb\x0b\x0c\x1c\xc2\x85\xe2\x80\xa8\0c\ncaf\xe9\n" + b"x" * 200_000 + b"\n"
    Path("f").write_bytes(data)
    assert shell('readLines "f" |> length') == "3 :: Int"
    shell('readLines "f" |> writeLines "copy"')
    assert Path("copy").read_bytes() == data


@pytest.mark.parametrize("pair", ["readFile writeFile", "readBytes writeBytes", "readChunks writeChunks"])
def test_exact_readers_change_nothing(shell, pair):
    data = b"\xef\xbb\xbf\r\n" + bytes(range(256)) * 600
    Path("f").write_bytes(data)
    shell('{} "f" |> {} "copy"'.format(*pair.split()))
    assert Path("copy").read_bytes() == data


def test_a_file_that_claims_no_size_is_read(shell):
    assert shell('readLines "/proc/self/status" |> hd |> startsWith "Name:"') == "True :: Bool"


def test_a_pipe_gives_its_first_line_while_it_is_open(shell):
    os.mkfifo("pipe")
    with open("pipe", "r+b", buffering=0) as pipe:
        pipe.write(b"a\n")
        assert shell('readLines "pipe" |> hd') == '"a" :: String'


def test_a_pipe_is_not_empty_just_because_its_writer_is_late(shell):
    os.mkfifo("pipe")
    is_waiting = "ls -l /proc/$PPID/fd 2>/dev/null | grep -q '/pipe$' && grep -q '^State:.S' /proc/$PPID/status"
    with subprocess.Popen(["sh", "-c", f"until {is_waiting}; do sleep 0.01; done; echo late > pipe"]) as writer:
        outcome = shell.run('readLines "pipe"')
        writer.kill()
    assert outcome == ('["late"] :: [String]\n', "", 0)


def test_no_descriptor_is_left_open(shell):
    Path("f").write_text("line\n" * 50_000)
    lines = ['readLines "f" |> hd', 'readLines "."', 'followFromStart "f" |> hd', 'readLines "f" |> map (\\_ -> 1 / 0)']
    assert [shell.run(line).status for line in lines] == [0, 1, 0, 1]
    held = [os.path.realpath(f"/proc/self/fd/{number}") for number in os.listdir("/proc/self/fd")]
    assert not [path for path in held if path.startswith(os.getcwd())]


def test_reading_one_line_leaves_the_rest(home):
    outcome = command(["sh", "-c", "esther -c readLine -c stdinLines -c readLine"], stdin="a\r\nb\nc")
    assert outcome.out == 'Just "a" :: Maybe String\n["b","c"] :: [String]\nNothing :: Maybe String\n'
    assert command(["sh", "-c", "esther -c readLine > /dev/null; cat"], stdin="a\nb\n").out == "b\n"


def test_streams_run_in_constant_memory(home):
    with gzip.open("big.gz", "wb", compresslevel=1) as file:
        for _ in range(150):
            file.write((b"x" * 999 + b"\n") * 1000)
    lines = [
        'readLines "big.gz" |> filter ((<>) "") |> writeLines "big"',
        'readLines "big" |> appendLines "/dev/null"',
        'readLines "big" |> printLines',
        'readChunks "big" |> writeChunks "/dev/null"',
    ]
    measure = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True);"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    outcome = command([sys.executable, "-c", measure, ESTHER, *[word for line in lines for word in ("-c", line)]])
    assert os.path.getsize("big") == 150_000_000
    os.unlink("big")
    assert int(outcome.out) < 100_000


def test_a_dry_run_reads_what_it_wrote_and_changes_nothing(home):
    Path("old").write_text("a\n")
    line = """do { mkdirAll "d/e"; cp "old" "d/e"; appendLines "d/e/old" ["b"]; mv "d" "moved"; cpTree "moved" "copy";
        setMode "600" "old"; touch "old"; rmTree "moved"; rm "old"; withTempDir (\\d -> touch (d </> "f")); ps; df;
        walk "." |> map (.path) |> println; glob "**/old" |> println; readLines "copy/e/old" |> printLines }"""
    outcome = esther("--dry-run", "-c", line)
    assert outcome.out == '["./copy","./copy/e","./copy/e/old"]\n["copy/e/old"]\na\nb\n', outcome.err
    assert os.listdir() == ["old"]
