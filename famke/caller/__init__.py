"""A client's side: starting the kernel, the link to it, and processes and channels as seen from outside."""
