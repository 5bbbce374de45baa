"""The interfaces of `esther.system` on the real operating system."""
