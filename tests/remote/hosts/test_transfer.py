"""`push`, `pull` and `pullAll`: between real processes, and from a mock sender that lies."""

import errno
import os
import signal
import stat
import subprocess
from collections import deque
from pathlib import Path
from types import SimpleNamespace

import pytest
from support.processes import eventually
from support.shells import ESTHER, command, esther

from esther.session.workspace import Workspace
from esther.stdlib.primitives.transfer import receiver, sender
from esther.stdlib.primitives.transfer.calls import folder_name
from esther.stdlib.primitives.transfer.protocol import CHUNK, Connection, Data, Digests, End, Entry, Gone, Wanted
from esther.system.real.system import RealSystem
from store.model.values import Raised, failure

BOTH_WAYS = pytest.mark.parametrize("verb", ["push", "pull"])


def make(tree, top="."):
    """Text is a file, a dict a folder, and a Path a link."""
    for name, content in tree.items():
        path = Path(top, name)
        if isinstance(content, dict):
            path.mkdir(exist_ok=True)
            make(content, path)
        else:
            path.symlink_to(content) if isinstance(content, Path) else path.write_text(content)


def found(path):
    if (path := Path(path)).is_symlink():
        return path.readlink()
    return {each.name: found(each) for each in path.iterdir()} if path.is_dir() else path.read_text()


def modes(top):
    return {str(each.relative_to(top)): each.lstat().st_mode for each in [Path(top), *Path(top).rglob("*")]}


def lines(*sources, options=()):
    return esther(*options, *[word for source in sources for word in ("-c", source)])


@BOTH_WAYS
def test_a_tree_arrives_whole_and_then_only_what_differs(home, verb):
    odd = {os.fsdecode(b"caf\xe9"): "1", "two\nlines": "2", "-rf": ""}
    tree = {"a": "old", "b": "b", "big": "x" * (3 * CHUNK + 1), "empty": {}, "locked": {"in": "old"}, "odd": odd}
    make({"site": tree | {"link": Path("a"), "out": Path("/nowhere")}})
    os.chmod("site/a", 0o750), os.chmod("site/locked/in", 0o400), os.chmod("site/locked", 0o555)
    copy = f'{verb} "localhost" "site" "deep/er/www"'
    assert lines(f"{copy} |> length", copy) == ("13 :: Int\n[] :: [Path]\n", "", 0)
    assert (found("deep/er/www"), modes("deep/er/www")) == (found("site"), modes("site"))
    assert os.stat("deep/er/www/b").st_mtime_ns == os.stat("site/b").st_mtime_ns

    before, inode = os.stat("site/locked/in"), os.stat("deep/er/www/big").st_ino
    os.chmod("site/locked/in", 0o600), Path("site/locked/in").write_text("new"), os.chmod("site/locked/in", 0o400)
    os.utime("site/locked/in", ns=(before.st_atime_ns, before.st_mtime_ns))
    os.chmod("site/b", 0o600), os.utime("site/big"), os.unlink("site/link"), os.symlink("b", "site/link")
    os.chmod("site", 0o700)
    assert lines(copy).out == '["deep/er/www","deep/er/www/b","deep/er/www/link","deep/er/www/locked/in"] :: [Path]\n'
    assert (found("deep/er/www"), modes("deep/er/www")) == (found("site"), modes("site"))
    assert os.stat("deep/er/www/big").st_ino == inode


@BOTH_WAYS
def test_where_the_copy_goes_does_not_depend_on_whether_it_is_there(home, verb, monkeypatch):
    make({"d": {"f": "1"}, "to": {"old": {}, "home": {}, "kept": {"other": "2"}}, "link": Path("d/f")})
    os.chmod("to/kept", 0o711)
    monkeypatch.setenv("HOME", os.path.abspath("to/home"))
    pairs = ["d/f to/f", "d/f to/old", "d/f to/new/", "d to/kept", "d to/in/", "d/ to/all/", "d ~", "link ~/g"]
    calls = ['{} "localhost" "{}" "{}"'.format(verb, *pair.split()) for pair in pairs]
    assert lines(*calls, *calls).out.endswith("[] :: [Path]\n" * len(calls))
    one = {"f": "1"}
    assert found("to") == one | {
        "old": one, "new": one, "kept": one | {"other": "2"}, "in": {"d": one}, "all": one, "home": {"d": one, "g": "1"}
    }  # fmt: skip
    assert stat.S_IMODE(os.stat("to/kept").st_mode) == 0o711


@BOTH_WAYS
def test_one_kind_replaces_another_but_never_a_folder_that_holds_something(home, verb):
    new = {"a": "file", "b": {"f": "1"}, "c": Path("a"), "d": {"f": "1"}, "e": "file", "z": "file"}
    old = {"a": Path("../out/f"), "b": Path("../out"), "c": {}, "d": "file", "e": {}, "z": {"precious": ""}}
    make({"new": new, "old": old, "out": {"f": "outside"}})
    _, err, status = lines(copy := f'{verb} "localhost" "new" "old"')
    assert 'Cannot write "old/z": It is a folder, and the source is a file' in err
    assert (status, found("old")) == (1, old)
    os.unlink("old/z/precious")
    assert lines(copy).status == 0
    assert (found("old"), found("out")) == (new, {"f": "outside"})


@BOTH_WAYS
def test_what_cannot_be_copied_is_named(home, verb):
    make({"d": {"f": "1"}, "file": "2"})
    os.mkfifo("d/pipe")
    causes = {
        '"none" "new/x"': 'Cannot read "none": No such file',
        '"d/pipe" "new/x"': "It is not a file or a folder",
        '"d" "file"': "It is a file, and the source is a folder",
        '"file" "d/pipe"': "It is not a file, a folder or a link",
        '"file" ""': "is given an empty path",
        '"d" "copy"': "Ok",
    }
    out, err, _ = lines(*[f'try ({verb} "localhost" {paths})' for paths in causes])
    for line, cause in zip(out.splitlines(), causes.values(), strict=True):
        assert cause in line.replace('\\"', '"')
    assert 'Left out "d/pipe"' in err
    assert (found("copy"), found("file"), os.path.exists("new")) == ({"f": "1"}, "2", False)


def test_a_host_elsewhere_with_a_dry_run_a_group_and_a_failure(home, node):
    web1, web2 = node("web1"), node("web2")
    make({"site": {"a": "1", "d": {"b": "2"}}})
    out, err, _ = lines('push "web1" "site" "www"', options=["--dry-run"])
    assert (out, found(web1.folder)) == ('["www","www/a","www/d","www/d/b"] :: [Path]\n', {})
    assert "[web1] dry run: write www/d/b (1 byte)" in err
    assert lines('push "web1" "site" "www"').out == out
    assert "write here/a" in lines('pull "web1" "www" "here"', options=["--dry-run"]).err
    assert not os.path.exists("here")

    for web in web1, web2:
        assert command(["famke", "host", "add", web.name, web.address, web.key, "--group", "web"]).status == 0
    _, err, status = lines('pullAll ["@web"] "www" "all"')
    assert 'web2: Cannot read "www"' in err
    assert (status, found("all")) == (1, {"web1": {"www": found("site")}})
    make({"www": "file"}, web2.folder)
    assert lines('pullAll ["@web", "web2"] "www" "all"').out == '["all/web2/www"] :: [Path]\n'


def test_each_host_has_a_plain_folder_name_of_its_own():
    names = {"web1": "web1", "ssh://web1": "ssh:web1", "ssh://u@h:22": "ssh:u@h:22", "..": "%2E.", "a/b": "a%2Fb"}
    assert {host: folder_name(host) for host in names} == names


@pytest.mark.parametrize(
    ("verb", "number"), [("push", signal.SIGKILL), ("push", signal.SIGINT), ("pull", signal.SIGINT)]
)
def test_a_copy_that_is_stopped_leaves_the_old_file_and_nothing_else(home, verb, number):
    make({"to": {"f": "old"}, "huge": ""})
    os.truncate("huge", 1 << 36)
    with subprocess.Popen([ESTHER, "-c", f'{verb} "localhost" "huge" "to/f"']) as caller:
        try:
            eventually(lambda: len(os.listdir("to")) > 1)
            assert [stat.S_IMODE(each.stat().st_mode) for each in Path("to").glob(".*")] == [0o600]
        finally:
            caller.send_signal(number)
    eventually(lambda: os.listdir("to") == ["f"])
    assert found("to/f") == "old"


def test_a_failure_to_write_on_the_host_is_reported_while_the_rest_is_being_sent(home):
    make({"to": {"f": "old"}, "big": ""})
    os.truncate("big", 1 << 30)
    _, err, _ = command(["sh", "-c", 'ulimit -f 40000; esther -c "$0"', 'push "localhost" "big" "to/f"'])
    assert 'Cannot write "to/f": File too large' in err
    assert found("to") == {"f": "old"}


# One side alone, with a mock for the other


class Mock(Connection):
    def __init__(self, *records, on_send=lambda record: None):
        def lost():
            raise failure("host", "The link is lost")

        peer = SimpleNamespace(session=SimpleNamespace(reply_limit=1 << 20))
        super().__init__(SimpleNamespace(name="mock", peer=peer))
        self._unread, self._read, self.sent, self.on_send = deque(records), lost, [], on_send

    def send(self, record, size=0):
        self.sent.append(record)
        self.on_send(record)


@pytest.fixture
def context(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Workspace(os.devnull, RealSystem()).context


def file(name, size=1, mode=0o644):
    return Entry(name, "file", mode, size)


def folder(name=b""):
    return Entry(name, "folder", 0o755)


def link(name, leads_to=b"../out"):
    return Entry(name, "link", 0, leads_to=leads_to)


def pulled(context, listing, *rest, target="in", is_trusted=False):
    if not rest:
        rest = [record for each in listing if each.kind == "file" for record in (each, Data(b"x"), End())]
    return receiver.receive(context, Mock(*listing, End(), Digests([]), *rest), "src", target, is_trusted=is_trusted)


@pytest.mark.parametrize(
    ("listing", "cause"),
    [
        ([folder(), file(b"/f")], "not a plain name"),
        ([folder(), file(b"../f")], "not in a folder of the tree"),
        ([folder(), folder(b".."), file(b"../f")], "not a plain name"),
        ([folder(), folder(b"."), file(b"./f")], "not a plain name"),
        ([folder(), folder(b"d"), file(b"d//f")], "not in a folder of the tree"),
        ([folder(), file(b"a\0b")], "not a plain name"),
        ([folder(), folder()], "not a plain name"),
        ([folder(), link(b"l"), file(b"l/f")], "not in a folder of the tree"),
        ([folder(), folder(b"l"), link(b"l"), file(b"l/f")], "comes twice"),
        ([folder(), link(b"l"), file(b"l")], "comes twice"),
        ([file(b""), file(b"f")], "not in a folder of the tree"),
        ([link(b"")], "neither a file nor a folder"),
        ([file(b"../f")], "neither a file nor a folder"),
        ([], "neither a file nor a folder"),
    ],
)
def test_a_bad_listing_is_refused_before_anything_is_written(context, listing, cause):
    make({"out": {}})
    with pytest.raises(Raised) as refusal:
        pulled(context, listing)
    assert cause in refusal.value.dynamic.value.message
    assert found(".") == {"out": {}}


@pytest.mark.parametrize(
    ("records", "cause"),
    [
        ([file(b"", 2), Data(b"x"), End()], "size that it claims"),
        ([file(b"", 2), Data(b"xx"), Data(b"x")], "size that it claims"),
        ([file(b"../f"), Data(b"x"), End()], "was not asked for"),
        ([Data(b"x")], "out of place"),
        ([file(b"", 2), Data(b"xx")], "The link is lost"),
        ([file(b"", 2), Data(b"xx"), End(b"of other contents")], "changed while it was being copied"),
    ],
)
def test_bad_contents_leave_the_old_file(context, records, cause):
    make({"in": "old"})
    with pytest.raises(Raised) as refusal:
        pulled(context, [file(b"", 2)], *records)
    assert cause in refusal.value.dynamic.value.message
    assert found(".") == {"in": "old"}


def test_a_link_that_an_earlier_pull_left_is_never_followed(context):
    make({"out": {"f": "safe"}})
    before = modes("out")
    pulled(context, [folder(), link(b"d"), link(b"f", b"../out/f"), link(b"src")])
    tree, one = [folder(), file(b"f")], [file(b"")]
    for listing, target in (tree, "in/d"), (tree, "in/d/"), (one, "in/f"), (one, "in"):
        with pytest.raises(Raised) as refusal:
            pulled(context, listing, target=target)
        assert "is a link" in refusal.value.dynamic.value.message
    pulled(context, [folder(), folder(b"d"), file(b"d/f"), file(b"f", mode=0o777)])
    assert found("in") == {"d": {"f": "x"}, "f": "x", "src": Path("../out")}
    assert (found("out"), modes("out")) == ({"f": "safe"}, before)


@pytest.mark.parametrize(("is_trusted", "mode"), [(True, 0o6755), (False, 0o755)])
def test_set_id_bits_are_not_taken_from_a_host(context, is_trusted, mode):
    pulled(context, [file(b"", mode=0o6755)], is_trusted=is_trusted)
    assert stat.S_IMODE(os.stat("in").st_mode) == mode


def test_a_replaced_file_keeps_its_owner(context):
    make({"in": "old"})
    owner = (1, 1) if os.geteuid() == 0 else (os.geteuid(), max([os.getegid(), *os.getgroups()]))
    os.chown("in", *owner)
    pulled(context, [file(b"", mode=0o640)])
    assert ((new := os.stat("in")).st_uid, new.st_gid, stat.S_IMODE(new.st_mode), found("in")) == (*owner, 0o640, "x")


def test_a_full_disk_leaves_the_old_file_and_locks_its_folder_again(context, monkeypatch):
    def full(descriptor, data):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    make({"in": {"f": "old"}})
    os.chmod("in", 0o555)
    monkeypatch.setattr(context.system.files, "write", full)
    with pytest.raises(Raised) as refusal:
        pulled(context, [Entry(b"", "folder", 0o555), file(b"f")])
    assert refusal.value.dynamic.value.message == 'Cannot write "in/f": No space left on device'
    assert (found("in"), stat.S_IMODE(os.stat("in").st_mode)) == ({"f": "old"}, 0o555)


@pytest.mark.parametrize(
    ("meanwhile", "outcome"),
    [("echo more >> src/a; rm src/b", "copied"), ("yes | head -c 900000 > src/a", "changed"), (": > src/a", "shrank")],
)
def test_a_source_that_changes_is_copied_as_it_was_or_not_at_all(context, meanwhile, outcome):
    make({"src": {"a": (text := "x" * 2 * CHUNK), "b": "b"}})
    pending = [meanwhile]
    mock = Mock(
        Wanted([]), Wanted([1, 2]), on_send=lambda it: type(it) is Data and pending and os.system(pending.pop())
    )
    try:
        sender.send(context, mock, "src")
        assert receiver.receive(context, Mock(*mock.sent), "src", "in", is_trusted=False) == ["in", "in/a"]
    except Raised as error:
        assert outcome in error.dynamic.value.message.partition(":")[2].removesuffix("copied")
        assert not os.path.exists("in/a")
    else:
        assert (outcome, found("in"), mock.sent[-1]) == ("copied", {"a": text}, Gone())


def test_a_host_gets_only_the_files_that_were_offered(context):
    make({"src": {"link": Path("../secret")}, "secret": "s"})
    for position in 1, 2:
        with pytest.raises(Raised) as refusal:
            sender.send(context, Mock(Wanted([position])), "src")
        assert "was not offered" in refusal.value.dynamic.value.message
