"""The system of a limited key denies by default: no call and no primitive gets past it for being forgotten."""

import importlib
import os
import sys
from contextlib import contextmanager, suppress

import pytest
from msgspec.structs import replace

from esther.runtime import opaque
from esther.runtime.failures import CATCHABLE, Exit
from esther.stdlib import primitives
from esther.stdlib.primitives.signatures import named_type, signature
from esther.system import interface
from esther.system.guarded.policy import Denied, Policy
from esther.system.guarded.recording import RecordedSystem
from esther.system.guarded.system import LimitedSystem
from esther.system.limits import room
from esther.system.real.system import RealSystem
from famke.config.rights import Rights
from store.encoding import secrets
from store.model import types, values
from store.model.values import Closure, Dynamic

PARTS = {
    "files": interface.PosixFiles,
    "processes": interface.PosixProcesses,
    "terminal": interface.Terminal,
    "network": interface.Network,
}


def limited(private=(), below=None, **rights):
    return LimitedSystem(below or RealSystem(), Policy("ana", Rights(**rights), private, lambda *_: None))


@pytest.mark.parametrize("part", PARTS)
def test_every_call_has_a_rule_or_is_refused(part):
    guarded, calls = getattr(limited(), part), {name for name in dir(PARTS[part]) if name[0] != "_"}
    ruled = calls.intersection(vars(type(guarded)))
    assert sorted([*ruled, *guarded.PASSED, *guarded.REFUSED]) == sorted(calls)
    for name in guarded.REFUSED:
        with pytest.raises(Denied, match="The key ana may not"):
            getattr(guarded, name)()


@pytest.mark.parametrize("part", PARTS)
def test_a_new_call_is_refused(part):
    getattr((below := RealSystem()), part).format_disk = lambda: pytest.fail("it was passed on")
    with pytest.raises(Denied, match="format_disk"):
        getattr(limited(below=below), part).format_disk()


@pytest.mark.parametrize("call", ["open", "change_mode", "unlink", "list_directory"])
def test_a_link_that_is_swapped_in_after_the_check_is_not_followed(tmp_path, call):
    inside, outside = tmp_path.resolve() / "in" / "folder", tmp_path.resolve() / "out"
    for folder in inside, outside:
        folder.mkdir(parents=True)
        (folder / "file").write_text(folder.name)
    (outside / "more").touch()
    below, before = RealSystem(), (outside / "file").stat()
    real = getattr(below.files, call)

    def after_swap(*arguments, **options):
        inside.rename(inside.with_name("moved"))
        inside.symlink_to(outside)
        return real(*arguments, **options)

    setattr(below.files, call, after_swap)
    files, path = limited(below=below, write=(str(inside.parent),)).files, str(inside / "file")
    if call == "list_directory":
        assert files.list_directory(str(inside)) == ["file"]
    elif call == "open":
        os.close(files.open(path, os.O_WRONLY | os.O_TRUNC))
    else:
        getattr(files, call)(path, *[0o600] * (call == "change_mode"))
    assert inside.is_symlink()
    assert (outside / "file").stat() == before


def test_no_descriptor_is_left_open(tmp_path):
    (tmp_path / "loop").symlink_to("loop")
    files, before = limited(read=(str(tmp_path.resolve()),)).files, os.listdir("/proc/self/fd")
    for path in "loop", "absent/x", "../x", "loop/x":
        with pytest.raises((OSError, Denied)):
            files.stat(f"{tmp_path}/{path}")
    assert os.listdir("/proc/self/fd") == before


def test_a_temporary_file_is_recorded_unless_it_goes(tmp_path):
    events, folder = [], tmp_path.resolve()
    system = RecordedSystem(RealSystem(), lambda _, text: events.append(text))
    for name in "renamed", "removed", "left":
        os.close(system.files.open(f"{folder}/.esther-{name}", os.O_WRONLY | os.O_CREAT | os.O_EXCL))
    system.files.rename(f"{folder}/.esther-renamed", f"{folder}/file")
    system.files.unlink(f"{folder}/.esther-removed")
    system.finish()
    assert events == [f"write {folder}/file", f"write {folder}/.esther-left"]


# The table of primitives

HARMLESS = {"control", "clock", "process", "stdio"}
"""These effects concern only the caller's own process. docs/rights.md lists what they come to."""
ACTIONS = [name for name, (effects, _) in primitives.table().items() if effects not in ("pure", "commands")]
TEXTS = {"web": "http://127.0.0.1:1/", "inventory": "@web", "process": "touch", "help": "map", "watching": ""}
STAR = values.make_list([(values.constructor("_Text", 2), "*", False)])
WILDCARD = values.constructor("_Simple", 3), values.NIL, values.make_list([STAR]), values.NIL
GIVEN = {
    "folders.set_mode": {0: "600"},
    "web.request": {0: "GET", 2: values.NIL},
    "data.read_document": {0: "json"},
    "data.read_rows": {0: "csv"},
    "data.try_rows": {0: "csv"},
    "data.write": {0: "json"},
    "data.open_table": {2: values.Path("file.db")},
    "arguments.convert": {0: '{"name": "f", "parameters": [], "doc": "", "source": ""}', 1: WILDCARD},
}
"""Arguments, by their place after the type codes, without which a primitive would fail before it tried anything."""


def sample(type_, text, file):
    """Return a value of a type, such that a primitive has something to do."""
    head, parts = types.spine(type_)
    if isinstance(head, types.Row):
        return {name: sample(field, text, file) for name, field in head.fields}
    if head == types.LIST:
        return values.make_list([] if parts[0] == named_type("DataOption") else [sample(parts[0], text, file)])
    if types.is_tuple(head):
        return values.make_tuple(*[sample(part, text, file) for part in parts])
    if head == types.ARROW:
        return Closure(lambda held: held[0], 1, (sample(parts[1], text, file),))
    if head == types.IO:
        return Closure(lambda held: (values.PAIR, held[0], held[1]), 1, (sample(parts[0], text, file),))
    if head == types.COMMAND:
        return primitives.find("commands.from_words").function(values.make_list(["touch", file]))
    if head == named_type("Channel"):
        return values.constructor("_Channel", 1), text
    if head == named_type("_Rota"):
        return primitives.find("spreading.rota_of").function(None, values.make_list([text]))
    simple = {
        types.STRING: text, types.PATH: values.Path(file), types.INT: 1, types.REAL: 0.01, types.BOOL: False,
        types.BYTES: opaque.make_bytes(b"x"), types.TIME: (opaque.TIME, 0), named_type("_TypeCode"): types.INT,
        types.DYNAMIC: Dynamic(1, types.Scheme(0, types.INT)), types.SECRET: secrets.make(b"x"),
    }  # fmt: skip
    return simple.get(head, values.UNIT)


@contextmanager
def reaching_out(folder):
    """Give a list of what Python is asked to start, change or connect to, or to read in a folder."""
    seen, is_on = [], True

    def note(event, arguments):
        if event == "open" and arguments[2] & os.O_PATH:  # That only finds where a path ends, as the guard must.
            return
        is_read = event in ("os.listdir", "os.scandir") or (event == "open" and not arguments[2] & os.O_ACCMODE)
        if is_on and event.startswith(("socket.", "subprocess.", "shutil.", "os.", "open")):
            seen.extend([(event, arguments)] * (not is_read or str(arguments[0]).startswith(folder)))

    sys.addaudithook(note)
    try:
        yield seen
    finally:
        is_on = False


def test_each_primitive_is_denied_under_pure_unless_it_is_harmless(shell, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    importlib.import_module("urllib3")  # It opens a socket as it is imported, to test for IPv6.
    (file := tmp_path.resolve() / "file.json").write_text("1\n")
    refusals, denied = [], set()
    system = LimitedSystem(RealSystem(), policy := Policy("ana", Rights(), (), lambda *_: None))
    refuse = policy.denied
    monkeypatch.setattr(policy, "denied", lambda *words: refusals.append(words) or refuse(*words))
    context = replace(shell.session.workspace.context, system=system)
    with room(), reaching_out(str(tmp_path.resolve())) as seen:
        for name in ACTIONS:
            primitive, scheme = primitives.find(name), signature(name, None)[0]
            if not primitive.is_action or name == "parallel.par_map":  # It forks a worker that can only compute.
                continue
            result = types.tuple_of([types.INT, types.UNIT, types.UNIT]) if name == "arguments.convert" else types.INT
            result = types.applied(types.LIST, result) if name == "data.open_table" else result
            body, codes = types.instantiate(scheme, [result] * scheme.count)
            parameters = types.signature(body)[0][: primitive.arity - 1 - len(codes)]
            text = TEXTS.get(name.partition(".")[0], "web1" if "hosts" in primitive.effects else "a")
            own = dict(enumerate([sample(each, text, str(file)) for each in parameters])) | GIVEN.get(name, {})
            refusals.clear()
            with suppress(*CATCHABLE, Exit), context.open_scope():
                values.force_fully(primitive.function(context, *[each.types[0] for each in codes], *own.values()))
            denied.update([name] if refusals else [])
    harmless = {name for name in ACTIONS if primitives.find(name).effects <= HARMLESS}
    assert denied == set(ACTIONS) - harmless - {"paths.absolute"}  # It needs only the working directory's name.
    assert (seen, file.read_text()) == ([], "1\n")
