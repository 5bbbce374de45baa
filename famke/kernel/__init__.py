"""The kernel: its tables of processes and channels, and its links to other kernels."""
