"""Python both ways: Esther's values for Python programs, and Python functions as plug-ins.

Only `api` uses a session. The rest is also what the primitive `python.call` runs on.
"""
