"""`check`, `gc` and `repair` on stores that are not as they should be, and exports that are not what they seem."""

import os
import shutil
import time
from pathlib import Path

import pytest
from support.shells import Shell, esther
from support.storage import contents, entry_for, load, made, python_entry, save, store_command

from esther.stdlib import sources
from store.encoding import codec, entries, files, objects
from store.encoding.entries import Entry, Fixity, ValueName
from store.encoding.objects import Object, Ref
from store.encoding.tokens import Writer
from store.model import types
from store.model.types import Scheme
from store.names.directory import Store
from store.upkeep import archive, maintenance


@pytest.fixture
def bare(tmp_path, monkeypatch):
    """A store without a library, in which `x` was 1 and is 2."""
    path = tmp_path.resolve() / "store"
    monkeypatch.setenv("ESTHER_HOME", str(path))
    monkeypatch.chdir(tmp_path)
    save(path, "x", 1)
    save(path, "x", 2)
    return path


def object_of(path, value):
    return path / "objects" / codec.encode(value, None).digest.hex()


def naming(own, *others, member=0):
    return b"".join(files.encode(Entry(ValueName(Scheme(0, types.INT), Ref(own.digest, member))), [own, *others]))


def write(path, data):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(data)
    return path


def cut(path):
    return write(path, path.read_bytes()[:-3])


def removed(path):
    path.unlink()
    return path


def with_object(path, data):
    return write(path / "objects" / Object.of(data).digest.hex(), data)


def made_by(make, path):
    make(path)
    return path


HARMS = {
    "a name cut short": lambda path: cut(path / "home" / "x"),
    "a version cut short": lambda path: cut(path / "history" / "home" / "x.versions" / "1 x"),
    "a missing object": lambda path: removed(object_of(path, 2)),
    "a missing object of a version": lambda path: removed(object_of(path, 1)),
    "a damaged object": lambda path: cut(object_of(path, 2)),
    "a newer object": lambda path: with_object(path, b"\2news"),
    "a newer object in a name": lambda path: write(path / "home" / "y", naming(Object.of(b"\2news"))),
    "a newer name": lambda path: write(path / "home" / "y", files.MAGIC + b"\0\2" + bytes(50)),
    "an empty name": lambda path: write(path / "home" / "sub" / "y", b""),
    "a stray": lambda path: write(path / "home" / "notes.txt", b"remember"),
    "a stray among the objects": lambda path: write(path / "objects" / "notes.txt", b"remember"),
    "a damaged start elsewhere": lambda path: write(path / "old" / ".x", b"x" + (path / "home" / "x").read_bytes()[1:]),
    "a pipe": lambda path: made_by(os.mkfifo, path / "home" / "pipe"),
    "a dangling link": lambda path: made_by(lambda link: link.symlink_to("nowhere"), path / "home" / "link"),
}


@pytest.mark.parametrize("harm", HARMS)
def test_check_names_it_and_gc_removes_nothing(bare, harm):
    with_object(bare, codec.encode("garbage", None).data)
    path = HARMS[harm](bare)
    before = contents(bare)
    checked, collected = store_command("check"), store_command("gc")
    assert (checked.status, collected.status) == (1, 1)
    assert str(path) in checked.out and checked.out.endswith(": 1 fault\n")
    assert str(path) in collected.err and "Nothing was removed" in collected.err
    assert contents(bare) == before


@pytest.mark.parametrize(
    "data",
    [
        naming(made(objects.VALUE, codec.RUN, 1)),
        naming(made(objects.CODE, 1, 0, 0)),
        naming(made(objects.CODE, 1, 2, "p"), member=1),
        naming(made(objects.CODE, 1, 2, "p"), made(objects.TYPES, 1, "T")),
        naming(made(objects.CODE, 1, 2, "p"), made(objects.CLASS, "C")),
        naming(made(objects.TYPES, 0)),
    ],
    ids=["value", "code", "member", "types", "class", "kind"],
)
def test_check_decodes_what_has_a_sound_checksum(bare, data):
    write(bare / "home" / "y", data)
    assert store_command("check").out.startswith(f"*** {bare}/home/y is damaged: ")


def test_check_says_who_needs_a_missing_object_and_so_does_a_line(home, shell):
    shell("inner n = n + 12345")
    shell("outer n = inner n")
    (ref,) = entries.refs(Store(str(home)).home.get("inner").meaning)
    path = removed(home / "objects" / ref.digest.hex())
    outcome = Shell().run("outer 1")
    assert outcome.status == 1 and f"{path} is missing" in outcome.err and "`outer` needs it" in outcome.err
    assert f"{path} is missing ***\n  needed by home/outer\n" in store_command("check").out
    assert f"Restored {path}\n" in store_command("repair").out
    assert Shell()("outer 1") == "12346 :: Int"


def test_a_damaged_library_says_what_to_do_and_that_works(home):
    library = home / "programs" / sources.NAME
    write(library / "map", b"")
    removed(library / "filter")
    for path in sorted((home / "objects").iterdir())[::2]:
        write(path, b"")
    assert "`esther store repair`" in Shell().run("map").err
    assert f"{library}/filter is missing" in store_command("check").out
    assert store_command("repair").status == 0
    assert Shell()("map ((+) 1) (filter isEven [1..4])") == "[3,5] :: [Int]"


def test_an_upgrade_leaves_the_users_names_working(home, shell):
    shell("double xs = map (\\x -> x * 2 + 0) xs")
    shell("filter isEven [1..] >> evens")
    store = Store(str(home))
    library = store.library(sources.NAME)
    upgraded = {key: library.get(key) for key in library if key not in ("map", "filter", "isEven")}
    store.pool.closure([digest for entry in upgraded.values() for digest in entries.needs(entry)])
    store.install(sources.NAME, upgraded, sources.fingerprint())
    assert store_command("gc").status == store_command("check").status == 0
    assert Shell().run("filter isEven []").status == 2
    assert Shell()("double evens !! 200") == "804 :: Int"


def test_a_name_that_an_upgrade_brings_does_not_change_the_users_scripts(home, shell):
    store = Store(str(home))
    library = store.library(sources.NAME)
    older = {key: library.get(key) for key in library if key != "plot"}
    store.pool.closure([digest for entry in older.values() for digest in entries.needs(entry)])
    store.install(sources.NAME, older, sources.fingerprint())
    shell('plot = "of land"')
    shell("length = 0")
    Path("script.est").write_text("Start = (plot, length [1, 2])")
    (home / "programs" / sources.NAME / ".stamp").write_text("older")
    assert esther("--dry-run", "script.est") == esther("script.est") == ('("of land",2)\n', "", 0)
    assert store_command("repair").status == store_command("check").status == 0
    assert esther("script.est").out == '("of land",2)\n'
    assert store_command("rm", "plot").status == 0
    assert esther("--type", "plot").out.startswith("[a] -> IO")


def test_a_store_that_is_not_there_is_sound_and_is_not_made(tmp_path):
    for name in "check", "gc", "ls":
        assert esther("store", name, env={"ESTHER_HOME": str(tmp_path / "none")})[1:] == ("", 0)
    assert not (tmp_path / "none").exists()


def test_a_store_that_is_a_file_is_not_sound(bare, monkeypatch):
    monkeypatch.setenv("ESTHER_HOME", str(bare / "home" / "x"))
    assert [store_command(name).status for name in ("check", "gc", "ls")] == [1, 1, 1]


@pytest.mark.parametrize("place", ["x", "backup/x", "home/.hidden", "home/sub/x", ".trash/x", "history/odd"])
def test_gc_keeps_what_a_typed_file_needs_wherever_it_is(bare, place):
    (bare / place).parent.mkdir(exist_ok=True)
    (bare / "home" / "x").rename(bare / place)
    assert store_command("gc", "--keep-versions", 0).out.startswith("Removed 1 object, 1 earlier version and")
    (bare / place).rename(bare / "home" / "x")
    assert load(bare, "x") == 2


def test_gc_follows_a_home_that_is_a_link(bare, tmp_path):
    shutil.move(bare / "home", tmp_path / "elsewhere")
    (bare / "home").symlink_to(tmp_path / "elsewhere")
    assert store_command("gc").out.startswith("Removed 0 objects")
    (tmp_path / "elsewhere").rename(tmp_path / "unmounted")
    assert store_command("gc").status == 1


def test_gc_removes_leftovers_and_leaves_other_files_alone(bare):
    stale = [write(bare / name, b"stale") for name in ("home/.tmp-1", "programs/.tmp-2/map", "cache/old")]
    stale.append(cut(with_object(bare, b"\1\3unneeded")))
    for name in "cache/new", "famke/key", "home/.DS_Store", "README":
        write(bare / name, b"kept")
    before = contents(bare)
    os.utime(bare / "cache" / "old", (0, 0))
    assert store_command("gc", "-n").out == "Would remove 1 object, 0 earlier versions and 3 stale files: 22 bytes\n"
    assert all(path.exists() for path in stale)
    assert store_command("gc").status == store_command("check").status == 0
    assert before.keys() - contents(bare).keys() == {str(path.relative_to(bare)) for path in stale}


@pytest.mark.parametrize(
    ("versions", "days", "pruned"), [(None, None, []), (1, None, [1, 2]), (9, None, []), (None, 11, []), (2, 9, [1])]
)
def test_a_version_stays_if_either_rule_keeps_it(bare, versions, days, pruned):
    save(bare, "x", 3)
    save(bare, "x", 4)
    garbage = maintenance.collect(
        Store(str(bare)), maintenance.Retention(versions, days), now=time.time() + 10 * maintenance.DAY
    )
    assert [version.number for version in garbage.versions] == pruned
    assert [value for value in range(1, 5) if not object_of(bare, value).exists()] == pruned


def test_undo_does_not_go_back_to_what_would_not_work(bare):
    path = removed(object_of(bare, 1))
    outcome = store_command("undo", "x")
    assert (outcome.status, load(bare, "x")) == (1, 2) and str(path) in outcome.err


def test_a_version_is_safe_from_cp_through_another_link(bare, tmp_path):
    os.link(bare / "home" / "x", tmp_path / "backup")
    save(bare, "x", 3)
    (tmp_path / "backup").write_bytes(b"overwritten")
    assert (store_command("undo", "x").status, load(bare, "x")) == (0, 2)


def crafted(bare, *names, fixity=0, whole=True):
    """Write an export, with none of the care that `export` takes."""
    store, header = Store(str(bare)), Writer()
    entry = entry_for(store, 5)
    header.put(len(names))
    for *folder, key in names:
        header.put(len(folder), *folder, key, fixity)
        entries.write_entry(header, entry)
    held = store.pool.closure(entries.needs(entry))
    return write(Path("crafted"), b"".join(files.framed(files.EXPORT_MAGIC, header, held if whole else held[:1])))


@pytest.mark.parametrize(
    "name",
    [("..", "y"), ("a/../..", "y"), ("/tmp", "y"), ("", "y"), (".git", "y"), ("a\0", "y"), ("",), ("y\0",), ("y\n",),
     ("\udc80",), ("y" * 300,), ("(y) infixl 3",), ("type Y",), ("good",), ("good", "y"), ("a",) * 99],
    ids=ascii,
)  # fmt: skip
def test_an_export_with_a_crafted_name_changes_nothing(bare, tmp_path, name):
    path = crafted(bare, ("good",), name)
    before = contents(tmp_path)
    outcome = store_command("import", path)
    assert outcome.status == 1 and outcome.err.startswith("*** crafted is damaged: ")
    assert contents(tmp_path) == before


def test_a_key_that_looks_like_a_path_stays_in_its_folder(bare):
    assert store_command("import", crafted(bare, ("../../y",), ("..",))).status == 0
    assert sorted(os.listdir(bare / "home")) == ["%2E.", "%2E.%2F..%2Fy", "x"]
    assert load(bare, "../../y") == 5


def test_an_export_cannot_reach_through_a_link_or_into_the_stores_own_folders(bare, tmp_path):
    (tmp_path / "outside").mkdir()
    (bare / "home" / "link").symlink_to(tmp_path / "outside")
    Store(str(bare)).install("Lib", {}, "1")
    for within, name in ("home", ("link", "y")), (".", ("objects", "y")), (".", ("programs", "Lib", "y")):
        assert "Cannot import names into" in store_command("import", "--in", within, crafted(bare, name)).err
    assert not list(tmp_path.rglob("y"))


def test_an_export_must_be_whole_and_sound(bare):
    assert "crafted is damaged: it lacks the object" in store_command("import", crafted(bare, ("y",), whole=False)).err
    path = crafted(bare, ("y",))
    data, before = path.read_bytes(), contents(bare)
    for position in range(0, len(data), 3):
        for damaged in data[:position], data[:position] + bytes([data[position] ^ 16]) + data[position + 1 :]:
            assert store_command("import", write(path, damaged)).err.startswith("*** crafted is ")
    assert contents(bare) == before


def test_python_code_is_imported_only_on_trust_and_never_unpickled(bare):
    store = Store(str(bare))
    member = archive.Member((), "plug", python_entry(store))
    path = write(Path("python.export"), b"".join(archive.encode([member], store.pool)))
    refusal = "*** python.export holds Python code, which could do anything ***\n  if you trust it, use `--trust`\n"
    assert store_command("import", path) == ("", refusal, 1)
    assert store.home.names() == ["x"]
    assert store_command("import", "--trust", path).status == store_command("check").status == 0
    assert store.home.names() == ["plug", "x"]


def test_every_fixity_survives_an_export(bare):
    save(bare, "/", 1, Fixity("infix", 0))
    save(bare, "%", 1, Fixity("infixl", 0))
    assert store_command("export", "all").status == store_command("import", "--in", "copy", "all").status == 0
    assert contents(bare / "copy") == contents(bare / "home")
