"""The system of a Famke process: it holds a caller to its rights, and reports what is done. See `system`."""
