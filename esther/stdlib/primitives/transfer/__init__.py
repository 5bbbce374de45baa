"""Copying files and trees between hosts. `push` and `pull` differ only in which side is the sender."""
