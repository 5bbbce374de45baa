"""Gives constructors new ranks: those of format 1, which have none, and those that came in another order.

`ranks` finds the order in which constructors were declared, `rewriting` gives the objects those ranks and so new
hashes, and `maps` puts the keys of maps and sets in the new order.
Nothing on disk is changed. See docs/store-format.md.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from esther.migration.rewriting import Migration
    from store.encoding.objects import Pool


def migration(pool: Pool) -> Migration:
    """It is imported on need, as most files have the present format."""
    from esther.migration.rewriting import Migration

    return Migration(pool)
