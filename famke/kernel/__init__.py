"""The kernel: its requests, processes, channels and links to other kernels."""
