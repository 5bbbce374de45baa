"""Gives constructors new ranks: those of format 1, which have none, and those that came in another order.

`ranks` finds the order in which constructors were declared, `rewriting` gives the objects those ranks and so new
hashes, and `maps` puts the keys of maps and sets in the new order.
Nothing on disk is changed. See docs/store-format.md.
"""
