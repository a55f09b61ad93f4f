"""paillierd, a default Flower SuperLink and pinned SuperNodes, as processes on loopback."""

from __future__ import annotations

import os
import signal
import socket
import subprocess
import sys
import sysconfig
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path

import paillierd

APP = Path(__file__).resolve().parent
PATIENCE_SECONDS = 400


class Federation:
    """Keeps its files in one folder, and stops its processes when the stack closes."""

    def __init__(self, folder: Path, stack: ExitStack, nodes: int) -> None:
        self.folder = folder
        self.stack = stack
        self.processes: dict[str, subprocess.Popen[bytes]] = {}
        self.env = {k: v for k, v in os.environ.items() if not k.startswith("PAILLIERD_")} | {
            "FLWR_TELEMETRY_ENABLED": "0",
            "FLWR_DISABLE_UPDATE_CHECK": "1",
            "FLWR_HOME": str(folder / "flwr"),
            "OMP_NUM_THREADS": "1",
            "PATH": sysconfig.get_path("scripts") + os.pathsep + os.environ["PATH"],
            # The SuperLink runs uv for each app, and this one needs nothing from an index.
            "UV_OFFLINE": "1",
        }
        self.endpoint = self._start_paillierd(nodes)
        self.superlink = self._start_superlink()
        self._run("flwr", "build", "--app", str(APP))
        (self.app,) = folder.glob("*.fab")

    def start_node(self, share: int) -> None:
        config = (
            f'share={share} paillierd-public-key="{self.folder}/public.json" '
            f'paillierd-contributor="{self.folder}/node-{share}.key"'
        )
        self._start(
            f"node-{share}",
            *(sys.executable, "-m", "paillierd.flower.supernode", "--pin", str(self.app)),
            *("--insecure", "--superlink", self.superlink, "--port", str(free_port())),
            *("--node-config", config),
        )

    def submit(self, app: Path, config: str = "") -> subprocess.Popen[bytes]:
        """Starts a run, whose output goes to `run.log`."""
        config += f' endpoint="{self.endpoint}" folder="{self.folder}"'
        return self._start("run", "flwr", "run", str(app), "--stream", "-c", config)

    def log(self, name: str) -> str:
        return (self.folder / f"{name}.log").read_text(errors="replace")

    def wait_until(self, condition: Callable[[], bool], name: str) -> None:
        """Gives up when the process of this name ends."""
        deadline = time.monotonic() + PATIENCE_SECONDS
        while not condition():
            if self.processes[name].poll() is not None or time.monotonic() > deadline:
                sys.exit(f"{name} failed:\n{self.log(name)}")
            time.sleep(0.05)

    def _start_paillierd(self, nodes: int) -> str:
        """Only the aggregator talks to it. A node has the public key, and a key to sign with."""
        self._run("paillierd", "keygen", "--keys=keys", "--name=model", "--sums-of=3")
        with (self.folder / "keys/model.contributors").open("w") as roster:
            for name in (f"node-{share}" for share in range(nodes)):
                contributor = paillierd.Contributor.generate()
                contributor.save(self.folder / f"{name}.key", name)
                print(contributor.roster_line(name), file=roster)
        self._run("paillierd", "certs", "--out=certs", "--node=aggregator")
        port = free_port()
        self._start(
            "paillierd",
            *("paillierd", "serve", "--keys=keys", "--client-ca=certs/ca.pem"),
            *("--tls-cert=certs/server.pem", "--tls-key=certs/server-key.pem"),
            *(f"--listen=127.0.0.1:{port}", "--admin-listen=127.0.0.1:0"),
            *("--aggregator=model=aggregator", "--allow=model=aggregator"),
            "--audit-file=audit.jsonl",
        )
        self.wait_until(lambda: is_listening(port), "paillierd")
        endpoint = f"https://127.0.0.1:{port}"
        ca, cert, key = (
            self.folder / f"certs/{x}.pem" for x in ("ca", "aggregator", "aggregator-key")
        )
        tls = paillierd.Tls(ca, cert, key)
        client = paillierd.Client(endpoint, tls=tls, connect_for=PATIENCE_SECONDS)
        (self.folder / "public.json").write_text(client.key("model").public.to_json())
        return endpoint

    def _start_superlink(self) -> str:
        port = free_port()
        command = ["flower-superlink", "--insecure", "--host=127.0.0.1", f"--port={port}"]
        self._start("superlink", *command)
        self.wait_until(lambda: is_listening(port), "superlink")
        (self.folder / "flwr").mkdir(exist_ok=True)
        (self.folder / "flwr/config.toml").write_text(
            '[superlink]\ndefault = "here"\n'
            f'[superlink.here]\naddress = "127.0.0.1:{port}"\ninsecure = true\n'
        )
        return f"127.0.0.1:{port}"

    def _run(self, *command: str) -> None:
        quiet = subprocess.DEVNULL
        subprocess.run(command, cwd=self.folder, env=self.env, stdout=quiet, check=True)

    def _start(self, name: str, *command: str) -> subprocess.Popen[bytes]:
        # Flower unpacks the app under its home, so no two of its servers may share one.
        home = {} if name == "run" else {"FLWR_HOME": str(self.folder / "flwr" / name)}
        with (self.folder / f"{name}.log").open("w") as log:
            process = subprocess.Popen(
                command,
                cwd=self.folder,
                env=self.env | home,
                stdout=log,
                stderr=log,
                process_group=0,
            )
        self.stack.callback(stop, process)
        self.processes[name] = process
        return process


def stop(process: subprocess.Popen[bytes]) -> None:
    """Flower's servers start processes of their own, which can outlast them."""
    if process.returncode is not None:
        return
    process.terminate()
    with suppress(subprocess.TimeoutExpired):
        process.wait(30)
    with suppress(ProcessLookupError):
        os.killpg(process.pid, signal.SIGKILL)


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return int(listener.getsockname()[1])


def is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0
