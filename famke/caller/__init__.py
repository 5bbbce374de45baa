"""The client's side of its link to the kernel: connecting, waiting, processes and channels."""
