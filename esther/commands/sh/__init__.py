"""`sh` and `sourceSh`: a strictly POSIX shell with a process of its own, which is used as a program is."""
