"""Following a log through its rotations, and going on from where an earlier process stopped."""
