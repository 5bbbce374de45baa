"""Wanted state of files: what is on the disk afterwards, and that a dry run agrees with a real one."""

import os
import random
import re
import stat
from pathlib import Path

import pytest
from support.shells import command, esther

from esther.system.dryrun.diffs import MOST_BYTES, diff

as_root = pytest.mark.skipif(os.geteuid() != 0, reason="only root can give a file away")

STEPS = """sequence [ensureDir "srv/www/", ensureFile "etc/app/conf" "port=80\\n", ensureLine "etc/app/conf2" "a",
    ensureLine "etc/app/conf2" "a", ensureLineMatching "old" "^port" "port=2", ensureNoLine "old" "junk",
    ensureFileWith {mode = "400", owner = ""} "key" "k", ensureDirWith {mode = "go-rwx", owner = ""} "private",
    ensureLink "srv" "live", ensureFile "live/www/index" "hi", ensureFile "srv/www/index" "hi",
    ensureAbsent "tree", ensureAbsent "tree/leaf"]""".replace("\n", " ")


def snapshot():
    found = {path: path.lstat() for path in [Path(), *Path().rglob("*")]}
    return {path: (it.st_ino, it.st_mode, it.st_mtime_ns, it.st_ctime_ns) for path, it in found.items()}


def access(path):
    found = os.stat(path)
    return stat.S_IMODE(found.st_mode), found.st_uid, found.st_gid


def test_a_dry_run_gives_what_a_real_one_does_and_a_second_run_touches_nothing(shell):
    os.makedirs("tree/leaf")
    os.symlink("tree", "live")
    Path("old").write_text("port=1\njunk\n")
    before = snapshot()
    dry = shell(f"dryRun ({STEPS})")
    assert snapshot() == before
    assert shell(STEPS) == dry == "[True,True,True,False,True,True,True,True,True,True,False,True,False] :: [Bool]"
    after = snapshot()
    assert "True" not in shell(STEPS)
    assert shell.run(f"dryRun ({STEPS})").err == ""
    assert snapshot() == after


def test_a_file_is_replaced_in_one_step_behind_its_link(shell):
    Path("real").write_text("old")
    os.chmod("real", 0o751)
    os.symlink("real", "link")
    with open("real") as reader:
        assert shell('ensureFile "link" (fromHex "ff00")') == "True :: Bool"
        assert reader.read() == "old"
    assert (os.readlink("link"), Path("real").read_bytes(), access("real")[0]) == ("real", b"\xff\0", 0o751)
    assert sorted(os.listdir()) == ["link", "real"]


@as_root
def test_owners_are_kept_or_set(shell):
    Path("f").write_text("old")
    os.chown("f", 123, 456)
    os.chmod("f", 0o4750)
    shell('ensureLine "f" "new"')
    assert access("f") == (0o4750, 123, 456)
    assert shell('mapM (ensurePermissions {mode = "4750", owner = ":789"}) ["f", "f"]') == "[True,False] :: [Bool]"
    assert access("f") == (0o4750, 123, 789)
    shell('ensureFileWith {mode = "", owner = "root"} "f" "other"')
    assert access("f") == (0o750, 0, 789)
    shell('ensureDirWith {mode = "2770", owner = "12:root"} "a/b"')
    assert (access("a/b"), access("a")[1]) == ((0o2770, 12, 0), 0)


@pytest.mark.parametrize("is_there", [False, True])
def test_a_secret_is_never_readable_by_others(shell, monkeypatch, is_there):
    if is_there:
        Path("key").write_text("public")
        os.chmod("key", 0o644)
    files, modes = shell.session.workspace.system.files, []

    def watched(call):
        def watching(*arguments):
            result = call(*arguments)
            modes.extend(access(path)[0] for path in Path().iterdir() if path.read_text() == "secret")
            return result

        return watching

    for name in "write", "change_mode", "change_owner", "copy_attributes", "rename":
        monkeypatch.setattr(files, name, watched(getattr(files, name)))
    line = 'ensureFileWith {mode = "600", owner = ""} "key" "secret"'
    assert shell.run(f"dryRun ({line})").err == "dry run: write key (6 bytes)\n"
    shell(line)
    assert set(modes) == {0o600}


def test_a_line_in_files_as_they_are_saved(shell):
    for before, after in [
        (b"", b"a.*\n"),
        (b"\n", b"\na.*\n"),
        (b"abc", b"abc\na.*\n"),
        (b"x\na.*", None),
        (b"# a.*\na.* \n", b"# a.*\na.* \na.*\n"),
        (b"x\r\ny", b"x\r\ny\r\na.*\r\n"),
        (b"x\r\ny\nz\r\n", b"x\r\ny\nz\r\na.*\r\n"),
        (b"x\r\na.*\r\n", None),
        (b"\xef\xbb\xbfa.*\n", None),
        (b"\xef\xbb\xbfx\n", b"\xef\xbb\xbfx\na.*\n"),
        (b"caf\xe9\x0c\xe2\x80\xa8a.*\n", b"caf\xe9\x0c\xe2\x80\xa8a.*\na.*\n"),
    ]:
        Path("f").write_bytes(before)
        assert shell('mapM (ensureLine "f") ["a.*", "a.*\\n"]') == f"[{after is not None},False] :: [Bool]"
        assert Path("f").read_bytes() == (after or before)


def test_a_setting_is_replaced_wherever_it_is(shell):
    Path("f").write_bytes(b"Port 22\r\nPorts\r\n#Port 23\r\n")
    line = 'ensureLineMatching "f" r"^#?Port \\d+$" r"Port \\1"'
    assert shell(f"sequence [{line}, {line}]") == "[True,False] :: [Bool]"
    assert Path("f").read_bytes() == b"Port \\1\r\nPorts\r\nPort \\1\r\n"


def test_diffs_are_what_patch_applies(tmp_path):
    chance, file = random.Random(1), tmp_path / "f"
    for _ in range(40):
        lines = [f"{chance.randrange(9)}\n" for _ in range(chance.randrange(1, 60))]
        file.write_text(old := "".join(lines).removesuffix(chance.choice(["", "\n"])))
        for _ in range(chance.randrange(1, 4)):
            at = chance.randrange(len(lines))
            lines[at : at + chance.randrange(2)] = ["new\n"]
        new = "".join(lines).removesuffix(chance.choice(["", "\n"]))
        text = "".join(f"{line}\n" for line in diff("f", old.encode(), new.encode()))
        assert command(["patch", "--fuzz=0", "f"], text, cwd=tmp_path) == ("patching file f\n", "", 0)
        assert file.read_text() == new


def test_diffs_are_bounded():
    numbers = [b"%d\n" % number for number in range(100_000)]
    whole = b"".join(numbers)
    assert diff("f", whole, whole.replace(b"\n70000\n", b"\nx\n"))[2] == "@@ -69998,7 +69998,7 @@"
    assert diff("f", None, whole)[200:] == ["... and 99,803 more lines"]
    assert diff("f", whole, b"".join(numbers[::2])) == [
        "no diff of f: it differs over 100,000 lines, from about line 1"
    ]
    assert diff("f", b"", b"x" * (MOST_BYTES + 1)) == ["no diff of f: it has more than 8 MiB"]
    assert max(map(len, diff("f", b"", b"x" * 10**6))) < 600


def test_a_diff_is_marked_by_its_host(node):
    (node("web1").folder / "conf").write_text("port=80\n")
    out, err, _ = esther("--dry-run", "-c", 'on "web1" (ensureFile "conf" "port=81\\n")')
    assert out == "True :: Bool\n"
    assert re.findall(r"^\[web1\] dry run: ([-+]port.*)", err, re.MULTILINE) == ["-port=80", "+port=81"]
