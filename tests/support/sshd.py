"""A real sshd on loopback."""

import os
import shutil
import socket
import subprocess

import pytest

SSHD = shutil.which("sshd", path=f"{os.environ.get('PATH', '')}:/usr/sbin")


def configure(folder, alias):
    """Write keys and an `ssh_config` that knows the server by this alias. Return the command that starts it."""
    if not (SSHD and shutil.which("ssh")):
        pytest.skip("needs the packages openssh-server and openssh-client")
    if os.geteuid() == 0 and not os.path.isdir("/run/sshd"):
        pytest.skip("needs the folder /run/sshd, as root")
    for name in ("host_key", "user_key"):
        subprocess.run(["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", folder / name], check=True)
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    (folder / "sshd_config").write_text(
        f"ListenAddress 127.0.0.1:{port}\nHostKey {folder}/host_key\nAuthorizedKeysFile {folder}/user_key.pub\n"
        "PidFile none\nStrictModes no\nPasswordAuthentication no\nKbdInteractiveAuthentication no\nUsePAM no\n"
    )
    (folder / "known_hosts").write_text(f"[127.0.0.1]:{port} {(folder / 'host_key.pub').read_text()}")
    (folder / "ssh_config").write_text(
        f"Host {alias}\nHostName 127.0.0.1\nPort {port}\nIdentityFile {folder}/user_key\nIdentitiesOnly yes\n"
        f"IdentityAgent none\nUserKnownHostsFile {folder}/known_hosts\n"
    )
    return [SSHD, "-D", "-f", str(folder / "sshd_config")]
