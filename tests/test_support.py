"""The tests' own tools, where a fault would let one test affect another."""

import pytest
from support.stores import Stores


@pytest.mark.parametrize(
    "change",
    [
        lambda store: (store / "objects" / "one").write_text("other"),
        lambda store: (store / "objects" / "one").unlink(),
        lambda store: (store / "objects").chmod(0o700),
        lambda store: ((store / "new").mkdir(), (store / "new" / "link").symlink_to(store / "objects")),
    ],
)
def test_a_lent_store_shows_nothing_of_the_last_test(tmp_path, change):
    def contents(store):
        paths = store.rglob("*")
        return {path.relative_to(store): (path.stat().st_mode, path.is_file() and path.read_text()) for path in paths}

    template = tmp_path / "template"
    (template / "objects").mkdir(parents=True)
    (template / "objects").chmod(0o755)
    (template / "objects" / "one").write_text("one")
    stores = Stores(template)
    with stores.lend(tmp_path / "first"):
        change(tmp_path / "first")
    with stores.lend(tmp_path / "second"):
        assert contents(tmp_path / "second") == contents(template)
