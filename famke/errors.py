"""The one exception that Famke lets out. Importing this module costs nothing."""


class FamkeError(Exception):
    """A host, a kernel or a process failed. The text is a sentence for the user, naming the cause."""
