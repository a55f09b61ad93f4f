#!/usr/bin/env python3
"""Rewrites the tables of docs/fpga.md: cycles from Verilator, and resources from Yosys.

No figure depends on the machine's speed or load.
"""

import argparse
import json
import os
import re
import subprocess
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

from harness import ROOT, publish, table

RTL = ROOT / "server/fpga/rtl"
REPORTS = ROOT / "target/yosys"
CLOCK_HZ = 100_000_000


@dataclass(frozen=True)
class Build:
    width: int
    stages: int

    def __str__(self) -> str:
        return f"{self.width}x{self.stages}"


SMALL, LARGE = Build(1024, 6), Build(2048, 3)

# From the paper's Tables II to IV. For 2048 bits it gives only the interval.
PAPER_CYCLES = {
    SMALL: {"pre": 2087, "me": 7567, "divide": 3081, "post": 5222 - 3081, "interval": 7567},
    LARGE: {"interval": 57_700},
}
PAPER_CELLS = {
    SMALL: {"DSP48E1": 3264, "LUT": 141_641, "FF": 170_874},
    LARGE: {"DSP48E1": 3162, "LUT": 168_219, "FF": 205_922},
}
CHIP = {"DSP48E1": 3600, "LUT": 433_200, "FF": 866_400}

# What each cell takes up. An inverter counts as a LUT, though Vivado would absorb most.
COSTS = {
    "DSP48E1": ("DSP48E1", 1),
    "INV": ("LUT", 1),
    "RAM32M": ("LUT", 4),
    **{f"LUT{inputs}": ("LUT", 1) for inputs in range(1, 7)},
    **{f"FD{kind}E": ("FF", 1) for kind in "RSCP"},
    **{free: ("LUT", 0) for free in ("BUFG", "CARRY4", "MUXF7", "MUXF8")},
}

Row = Sequence[object]


def main() -> None:
    tables: dict[str, Callable[[], list[Row]]] = {
        "cycles": cycles_table,
        "scaling": scaling_table,
        "resources": resources_table,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=tables, action="append", help="a table to rewrite")
    for name in parser.parse_args().only or tables:
        header, *rows = ([text(cell) for cell in row] for row in tables[name]())
        publish("docs/fpga.md", name, table(header, rows))


def cycles_table() -> list[Row]:
    columns = [side for build in (SMALL, LARGE) for side in (simulate(build), PAPER_CYCLES[build])]
    steps = {
        "pre": "Preprocessing",
        "me": "One ME stage",
        "divide": "Division",
        "post": "The rest of postprocessing",
        "latency": "From a request to its result",
        "interval": "**Between results**",
    }
    return [
        ["Cycles", f"{SMALL}", "Paper", f"{LARGE}", "Paper"],
        *([label, *(column.get(step) for column in columns)] for step, label in steps.items()),
        ["Results a second at 100 MHz", *(CLOCK_HZ // column["interval"] for column in columns)],
    ]


def scaling_table() -> list[Row]:
    intervals = {stages: simulate(Build(1024, stages))["interval"] for stages in range(1, 7)}
    return [
        ["ME units", "Cycles between results", "Results a second at 100 MHz", "Speed-up"],
        *(
            [2 * stages, interval, CLOCK_HZ // interval, f"{intervals[1] / interval:.2f}"]
            for stages, interval in intervals.items()
        ),
    ]


def resources_table() -> list[Row]:
    (small, small_ns), (large, large_ns) = synthesise(SMALL), synthesise(LARGE)
    columns = [small, PAPER_CELLS[SMALL], large, PAPER_CELLS[LARGE], CHIP]
    return [
        ["Resource", f"{SMALL}", "Paper", f"{LARGE}", "Paper", "xc7vx690t"],
        *([kind, *(column[kind] for column in columns)] for kind in CHIP),
        ["Longest logic path, ns", f"{small_ns:.2f}", None, f"{large_ns:.2f}", None, None],
    ]


@cache
def simulate(build: Build) -> dict[str, int]:
    """Decrypts test vectors on the RTL. The program checks every plaintext."""
    command = "cargo run --quiet --locked --features paillierd/fpga-sim --example cycles"
    environment = {**os.environ, "MESA_BUILD": str(build)}
    return dict(json.loads(subprocess.check_output(command.split(), cwd=ROOT, env=environment)))


def synthesise(build: Build) -> tuple[dict[str, int], float]:
    """Maps each module once, and flattens only to find the longest path."""
    REPORTS.mkdir(parents=True, exist_ok=True)
    cells, paths = REPORTS / f"{build}.cells", REPORTS / f"{build}.paths"
    script = [
        f"read_verilog -defer -sv {' '.join((RTL / 'files.f').read_text().split())}",
        f"hierarchy -top mesa_top -chparam Width {build.width} -chparam Stages {build.stages}",
        "synth_xilinx -family xc7 -top mesa_top -noiopad",
        f"tee -q -o {cells} stat",
        # sta takes quadratic time in a wire's width, and flatten copies every name.
        "opt_clean -purge; setattr -unset src; flatten; splitnets",
        "read_verilog -overwrite -lib -specify +/xilinx/cells_sim.v",
        f"tee -q -o {paths} sta",
    ]
    subprocess.run(["yosys", "-qq", "-p", "; ".join(script)], cwd=RTL, check=True)

    used: Counter[str] = Counter()
    totals = cells.read_text().rpartition("Number of cells")[2]
    for cell, count in re.findall(r"^ +(\w+) +(\d+)$", totals, re.MULTILINE):
        kind, cost = COSTS[cell]
        used[kind] += cost * int(count)
    (picoseconds,) = re.findall(r"Latest arrival time in 'mesa_top' is (\d+)", paths.read_text())
    return used, int(picoseconds) / 1000


def text(cell: object) -> str:
    return f"{cell:,}" if isinstance(cell, int) else str(cell or "")


if __name__ == "__main__":
    main()
