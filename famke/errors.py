"""The only exception that Famke raises to its callers. Importing this module costs nothing."""


class FamkeError(Exception):
    """A host, a kernel or a process failed. The text is a capitalised sentence that names the host."""


def describe_excess(host: str, limit: int, setting: str = "FAMKE_REPLY_MB") -> str:
    return f"The host {host} sent more than {limit // 10**6} MB at once; {setting} sets that limit"


def describe_unread(host: str, limit: int, setting: str = "FAMKE_REPLY_MB") -> str:
    return f"The host {host} left more than {limit // 10**6} MB unread; {setting} sets that limit"


def describe_exception(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}".removesuffix(": ")


def describe_unfit(host: str, cause: str) -> str:
    return f"Esther cannot run on {host}: {cause}"


def is_unfit(host: str, error: FamkeError) -> bool:
    """Tell whether ssh logged in to the host, but no kernel could be set up there. If so, nothing has run."""
    return str(error).startswith(describe_unfit(host, ""))
