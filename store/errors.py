"""What can go wrong in keeping a dynamic. Each error's text is a whole message, and names its file."""


class StoreError(Exception):
    """The base of all that the store reports."""


class Malformed(StoreError):
    """Bytes that are not what they should be. Whoever knows their file turns this into `Damaged`."""


class Damaged(StoreError):
    def __init__(self, path: str, cause: object) -> None:
        super().__init__(f"{path} is damaged: {cause}")
        self.path = path


class Unreadable(StoreError):
    """A file that is sound as far as we can tell, but not ours to read: foreign, or of a newer format."""


class Missing(StoreError):
    def __init__(self, path: str) -> None:
        super().__init__(f"The object {path} is missing")
        self.path = path


class Inaccessible(StoreError):
    def __init__(self, verb: str, path: str, cause: OSError) -> None:
        super().__init__(f"Cannot {verb} {path}: {cause.strerror or cause}")


class Unsavable(StoreError):
    def __init__(self, what: str) -> None:
        super().__init__(f"Cannot save or send {what}")
