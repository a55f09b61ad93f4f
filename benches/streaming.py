"""Sends a million lines and then ten million through `paillierctl decrypt`, and compares memory."""

import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from itertools import cycle
from pathlib import Path
from threading import Thread
from typing import IO

from harness import Server, command, key_folder, machine, memory_mib, publish, run, serve, table

PLAINTEXTS = [f"{2**31 - 7919 * i}\n" for i in range(1000)]


def main() -> int:
    rows = []
    with key_folder() as keys:
        for lines in (1_000_000, 10_000_000):
            with serve(keys) as server:
                block, start = encrypt(server), time.monotonic()
                client = decrypt(server, block, lines)
                rows.append((lines, time.monotonic() - start, client, server.memory_mib()))
    header = ["Lines", "Seconds", "Client's peak, MiB", "Server's peak, MiB"]
    text = table(header, [[f"{value:,.0f}" for value in row] for row in rows])
    publish("docs/performance.md", "streaming", f"{text}\nMeasured on {machine()}.\n")
    short, long = rows
    return 0 if all(long[side] < 1.25 * short[side] for side in (2, 3)) else 1


def encrypt(server: Server) -> bytes:
    with tempfile.NamedTemporaryFile() as file:
        Path(file.name).write_text("".join(PLAINTEXTS))
        return run("paillierctl", "encrypt", "--endpoint", server.endpoint, file.name).encode()


def decrypt(server: Server, block: bytes, lines: int) -> float:
    """Checks every line, and gives the client's peak memory. A pipe stands in for 12 GB of disk."""
    line = command(
        "paillierctl", "decrypt", "--plaintext-bits=learn", "--endpoint", server.endpoint
    )
    with subprocess.Popen(line, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as client:
        assert client.stdin and client.stdout
        Thread(target=feed, args=(client.stdin, block, lines // len(PLAINTEXTS))).start()
        count, peak = 0, 0.0
        for found, expected in zip(client.stdout, cycle(PLAINTEXTS)):
            if found.decode() != expected:
                client.kill()
                raise ValueError(f"line {count + 1} is wrong")
            if count % 20_000 == 0:
                # A process that has exited has no memory to report.
                with suppress(StopIteration):
                    peak = memory_mib(client.pid)
            count += 1
    if (client.returncode, count) != (0, lines):
        raise RuntimeError(f"paillierctl stopped after {count} lines")
    return peak


def feed(pipe: IO[bytes], block: bytes, times: int) -> None:
    with pipe:
        for _ in range(times):
            pipe.write(block)


if __name__ == "__main__":
    sys.exit(main())
