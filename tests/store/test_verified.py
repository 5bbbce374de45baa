"""The cache of what has been verified, and the verification of a whole store and of exports."""

import os
from hashlib import sha256
from pathlib import Path

from msgspec.structs import replace
from support.shells import Shell, esther
from support.storage import change, contents, store_command

from esther.compiler.verifier.objects import Verifier
from store.cache import DigestSet
from store.encoding import codec
from store.encoding.entries import Entry, ValueName
from store.encoding.objects import Ref
from store.model import types
from store.model.types import Scheme
from store.names.directory import Store
from store.upkeep import archive

DIGESTS = [sha256(b"%d" % number).digest() for number in range(40_000)]


def digest_set(path, version=b"1"):
    return DigestSet(str(path), lambda: version, lambda write: write())


def test_a_digest_set_is_shared_bounded_and_tied_to_its_version(tmp_path):
    path = tmp_path / "cache" / "verified"
    digest_set(path).add(*DIGESTS[:100])
    assert [each in digest_set(path) for each in DIGESTS[:200]] == [True] * 100 + [False] * 100
    assert not any(each in digest_set(path, b"2") for each in DIGESTS[:100])
    digest_set(path).add(*DIGESTS)
    assert path.stat().st_size <= 512 << 10
    assert DIGESTS[-1] in digest_set(path)


def test_a_damaged_digest_set_only_forgets(tmp_path):
    kept = digest_set(path := tmp_path / "verified")
    kept.add(*DIGESTS[:100])
    data = bytearray(path.read_bytes())
    data[::32] = bytes([byte ^ 1 for byte in data[::32]])
    path.write_bytes(data[:-7])
    assert not any(each in kept for each in DIGESTS[:200])
    kept.add(DIGESTS[0])
    assert DIGESTS[0] in kept


def test_stored_code_is_verified_once_but_a_dry_run_records_nothing(home, shell, monkeypatch):
    shell("triple n = 3 * n + 0")
    (cache := Path(home, "cache", "verified")).unlink()
    assert esther("--dry-run", "-c", "triple 2").out == "6 :: Int\n"
    assert not cache.exists()
    groups, group = [], Verifier.group
    monkeypatch.setattr(Verifier, "group", lambda self, *rest: (groups.append(rest[0]), group(self, *rest))[1])
    counts = []
    for _ in range(2):
        assert Shell()("triple 2") == "6 :: Int"
        counts.append(len(groups))
        groups.clear()
    assert counts[0] > counts[1]


def test_check_export_and_import_refuse_a_name_whose_type_is_not_its_own(home, shell):
    shell("negated b = not b")
    store = Store(str(home))
    sound = store_command("check")
    assert (sound.status, sound.out.endswith(" only believed): all sound\n")) == (0, True)
    honest = store.home.get("negated")
    text = Ref(store.pool.add(codec.encode("7", codec.Unlinked())))
    forged = {
        "negated": replace(
            honest, meaning=replace(honest.meaning, scheme=Scheme(0, types.function([types.REAL], types.REAL)))
        ),
        "number": Entry(ValueName(Scheme(0, types.INT), text)),
    }
    causes = "it has Bool -> Bool where Real -> Real is expected", "it has String where Int is expected"
    for (key, entry), cause in zip(forged.items(), causes, strict=True):
        Path("forged.export").write_bytes(b"".join(archive.encode([archive.Member((), key, entry)], store.pool)))
        before = contents(home)
        imported = store_command("import", "forged.export")
        assert (imported.status, f"forged.export is damaged: {cause}" in imported.err) == (1, True)
        assert contents(home) == before
    for (key, entry), cause in zip(forged.items(), causes, strict=True):
        change(store, {key: entry})
        checked = store_command("check")
        assert (checked.status, f"{key} is damaged: {cause}" in checked.out) == (1, True)
        assert cause in store_command("export", "out.export", key).err
        assert not os.path.exists("out.export")
