"""A library outside its store: as text for git, and as exports.

`dump` writes the files that `layout` describes, with the text that `writing` and `scoping` give, and `install` reads
them through `reading`. `origins` knows which side has changed a name since the two last agreed.
"""
