"""Famke: the kernel that runs processes and carries dynamics between them."""
