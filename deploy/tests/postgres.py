"""A real PostgreSQL that takes only TLS and a password."""

import contextlib
import os
import shutil
import signal
import tempfile
from pathlib import Path

from processes import Authority, eventually, free_ports, run, running

PASSWORD = "correct horse@battery"


@contextlib.contextmanager
def postgres(address):
    """Gives the chart's value `ledger`, and the entries of the Secret "ledger" that it names."""
    # Debian keeps these programs off the PATH, and they will not run as root.
    initdb = next(Path("/usr/lib/postgresql").glob("*/bin/initdb"), None) or shutil.which("initdb")
    programs, (port,) = Path(initdb).resolve().parent, free_ports(1)
    user = {"user": 65534} if os.geteuid() == 0 else {}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        certificates = Authority(folder / "certs", [address]).secret
        (folder / "password").write_text(PASSWORD)
        (folder / "access").write_text("hostssl all all all scram-sha-256\n")
        for path in [folder, *folder.rglob("*")] if user else []:
            shutil.chown(path, **user)
        options = user | {"cwd": folder}
        run(programs / "initdb", "data", "-NU", "paillierd", "--pwfile=password", **options)
        flags = ["-D", "data", "-l", "-h", address, "-p", port, "-k", folder]
        flags += [f"--hba_file={folder}/access", f"--ssl_cert_file={folder}/certs/server.pem"]
        flags += [f"--ssl_key_file={folder}/certs/server-key.pem"]
        with running(programs / "postgres", *flags, **options) as server:
            eventually(lambda: run(programs / "pg_isready", "-h", address, "-p", port))
            ledger = {"location": f"postgres://paillierd@{address}:{port}/postgres"}
            ledger |= {"password": {"secretName": "ledger"}, "ca": {"secretName": "ledger"}}
            try:
                yield ledger, {"password": PASSWORD.encode(), "ca.crt": certificates["ca.crt"]}
            finally:
                server.send_signal(signal.SIGQUIT)
                server.wait()
