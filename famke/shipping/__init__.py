"""Sending Esther to a host that has only Python: what is sent, for which platform, and how it is kept there."""
