"""Reads what was stored in format 1, whose constructors have no ranks. Nothing on disk is changed.

`ranks` finds the order in which constructors were declared, `rewriting` gives the objects those ranks and so new
hashes, and `maps` puts the keys of maps and sets in the new order. See docs/store-format.md.
"""
