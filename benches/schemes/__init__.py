"""Ways to play a round of averaging, and the clock that times its steps."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from harness import Server
from numpy.typing import NDArray

PRECISION = 1e-6
STEPS = ("Encrypt", "Add", "Decrypt")

Array = NDArray[np.float64]


class Clock:
    """The CPU seconds of this process and of some servers, by step."""

    def __init__(self, servers: Sequence[Server]) -> None:
        self.seconds = dict.fromkeys(STEPS, 0.0)
        self._servers = servers

    @contextmanager
    def step(self, name: str) -> Iterator[None]:
        start = self._now()
        yield
        self.seconds[name] += self._now() - start

    def _now(self) -> float:
        return time.process_time() + sum(server.cpu_seconds() for server in self._servers)


@dataclass(frozen=True)
class Scheme:
    """A round, with its keys made beforehand."""

    play: Callable[[Array, Clock], tuple[Sequence[Any], int]]
    """Takes a row for each node. Gives each copy of the sum, and the bytes that one node sent."""
    servers: Sequence[Server] = ()
    scale: int = 1
    """It plays one part in this many of the round, and the figures are scaled up."""
