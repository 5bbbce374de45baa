"""Where a kernel is found: its socket, lock and log, in a private folder outside the home.

The names are hashes of the home's real path and of the installation, so they are short and a copied home
gets a kernel of its own. Only the holder of the lock may bind or remove the socket, because a second bind
would take it over. A kernel holds the lock while it serves, and the system drops it if the kernel dies.
"""

import fcntl
import hashlib
import os
import socket
import stat
from contextlib import suppress

import msgspec

from famke.config import settings
from famke.errors import FamkeError

_LONGEST_SOCKET_PATH = 103  # Linux allows 107 bytes, macOS 103.


class Address:
    def __init__(self, stem: str) -> None:
        self.stem = stem
        self.socket, self.lock, self.log = f"{stem}.sock", f"{stem}.lock", f"{stem}.log"


class AddressLock(msgspec.Struct, frozen=True):
    """A descriptor that holds the lock of an address."""

    address: Address
    descriptor: int

    def is_held(self) -> bool:
        """Tell whether the locked file is still the one at the address."""
        try:
            return os.path.samestat(os.fstat(self.descriptor), os.stat(self.address.lock))
        except FileNotFoundError:
            return False

    def release(self) -> None:
        """Remove the address's files, if they are still ours. The lock goes last, which frees the address."""
        if not self.is_held():
            return
        with suppress(FileNotFoundError):
            if os.path.getsize(self.address.log) == 0:
                os.unlink(self.address.log)
        for path in (self.address.socket, self.address.lock):
            with suppress(FileNotFoundError):
                os.unlink(path)


def address_of(home: str, fingerprint: str) -> Address:
    """Return the address of a home's kernel, making the private folder if it is missing."""
    folder = settings.runtime_folder()
    address = Address(os.path.join(folder, _prefix(home) + fingerprint))
    if len(os.fsencode(address.socket)) > _LONGEST_SOCKET_PATH:
        raise FamkeError(f"The path {folder} is too long to hold a socket; set FAMKE_RUNTIME_DIR to a shorter one")
    with suppress(FileExistsError):
        os.mkdir(folder, 0o700)
    _check_private(folder)
    return address


def addresses_of(home: str) -> list[Address]:
    """Return the addresses, live or stale, that any installation has used for this home."""
    folder = settings.runtime_folder()
    if not os.path.lexists(folder):
        return []
    _check_private(folder)
    prefix = _prefix(home)
    locks = [name for name in os.listdir(folder) if name.startswith(prefix) and name.endswith(".lock")]
    return [Address(os.path.join(folder, name.removesuffix(".lock"))) for name in sorted(locks)]


def dial(address: Address) -> socket.socket | None:
    """Connect to the kernel at an address, if one listens there and has room for another caller."""
    end = socket.socket(socket.AF_UNIX)
    end.setblocking(False)
    try:
        end.connect(address.socket)
    except (FileNotFoundError, ConnectionError, BlockingIOError):
        end.close()
        return None
    return end


def try_lock(address: Address) -> AddressLock | None:
    """Take the address's lock, unless someone else has it. The caller closes the lease's descriptor."""
    with open(address.lock, "ab") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return None
        if not AddressLock(address, file.fileno()).is_held():  # The last holder removed the file after we opened it.
            return None
        # A child's standard streams would overwrite a descriptor below 3.
        return AddressLock(address, fcntl.fcntl(file, fcntl.F_DUPFD_CLOEXEC, 3))


def _prefix(home: str) -> str:
    return hashlib.blake2b(os.fsencode(os.path.realpath(home)), digest_size=8).hexdigest() + "-"


def _check_private(folder: str) -> None:
    status = os.lstat(folder)
    if not stat.S_ISDIR(status.st_mode) or status.st_uid != os.geteuid() or status.st_mode & 0o077:
        raise FamkeError(f"The folder {folder} must be your own, with mode 0700; or name another in FAMKE_RUNTIME_DIR")
