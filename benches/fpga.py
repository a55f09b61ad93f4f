#!/usr/bin/env python3
"""Rewrites the tables of docs/fpga.md: cycles from Verilator, and resources from Yosys.

No such figure depends on the machine's speed or load. They are kept in fpga.json, and the CPU's
come from speed.json.
"""

import argparse
import json
import os
import re
import subprocess
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from harness import ROOT, publish, table

RTL = ROOT / "server/fpga/rtl"
REPORTS = ROOT / "target/yosys"
FIGURES = ROOT / "benches/fpga.json"
CPU_FIGURES = ROOT / "benches/speed.json"
CLOCK_HZ = 100_000_000

Row = Sequence[object]
Column = dict[str, int]


@dataclass(frozen=True)
class Build:
    width: int
    stages: int
    digits: int = 1

    def __str__(self) -> str:
        return f"{self.width}x{self.stages}" + ("d2" if self.digits == 2 else "")


SMALL, LARGE, FASTEST = Build(1024, 6), Build(2048, 3), Build(2048, 8, digits=2)
SYNTHESISED = [SMALL, LARGE, FASTEST]
SCALING = [Build(1024, stages) for stages in range(1, 7)]

# From the paper's Tables II to IV. For 2048 bits it gives only the interval.
PAPER_CYCLES: dict[Build, Column] = {
    SMALL: {"pre": 2087, "me": 7567, "divide": 3081, "post": 5222 - 3081, "interval": 7567},
    LARGE: {"interval": 57_700},
}
PAPER_CELLS: dict[Build, Column] = {
    SMALL: {"DSP48E1": 3264, "LUT": 141_641, "FF": 170_874},
    LARGE: {"DSP48E1": 3162, "LUT": 168_219, "FF": 205_922},
}
CHIP: Column = {"DSP48E1": 3600, "LUT": 433_200, "FF": 866_400, "RAMB36": 1470}

# What each cell takes up. An inverter counts as a LUT, though Vivado would absorb most.
COSTS = {
    "DSP48E1": ("DSP48E1", 1),
    "INV": ("LUT", 1),
    "RAMB36E1": ("RAMB36", 1),
    "RAM32M": ("LUT", 4),
    **{f"LUT{inputs}": ("LUT", 1) for inputs in range(1, 7)},
    **{f"FD{kind}E": ("FF", 1) for kind in "RSCP"},
    **{free: ("LUT", 0) for free in ("BUFG", "CARRY4", "MUXF7", "MUXF8")},
}


def main() -> None:
    builds = {str(build): build for build in SCALING + SYNTHESISED}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--measure", nargs="+", default=[], choices=["all", *builds], help="builds to measure first"
    )
    chosen = parser.parse_args().measure

    figures: dict[str, Column] = json.loads(FIGURES.read_text())
    for name, build in builds.items():
        if name in chosen or "all" in chosen:
            figures[name] = simulate(build) | (synthesise(build) if build in SYNTHESISED else {})
            FIGURES.write_text(json.dumps(figures, indent=2) + "\n")

    measured = {build: figures[name] for name, build in builds.items()}
    for section, make in [
        ("cycles", cycles),
        ("cpu", cpu),
        ("scaling", scaling),
        ("resources", resources),
    ]:
        header, *rows = ([text(cell) for cell in row] for row in make(measured))
        publish("docs/fpga.md", section, table(header, rows))


def cycles(measured: dict[Build, Column]) -> list[Row]:
    names, columns = beside_the_paper(measured, PAPER_CYCLES)
    columns.append(on_a_fast_key(measured[FASTEST]))
    steps = {
        "pre": "Preprocessing",
        "me": "One ME stage",
        "divide": "Division",
        "post": "The rest of postprocessing",
        "latency": "From a request to its result",
        "interval": "**Between results**",
    }
    return [
        ["Cycles", *names, f"**{FASTEST}, fast key**"],
        *rows_of(steps.items(), columns),
        ["Results a second at 100 MHz", *map(rate, columns)],
    ]


def cpu(measured: dict[Build, Column]) -> list[Row]:
    speeds = json.loads(CPU_FIGURES.read_text())
    rows: list[Row] = [["One core", "Key", "Results a second", f"{LARGE}", f"{FASTEST}"]]
    plain = [measured[LARGE], measured[FASTEST]]
    keys = [("ordinary", "", plain), ("fast", "/fast", [on_a_fast_key(card) for card in plain])]
    for kernel, label in [("ifma", "AVX-512 IFMA"), ("avx2", "AVX2")]:
        for key, suffix, cards in keys:
            speed = speeds[f"decrypt/{kernel}{suffix}"]
            core = 1e6 / speed["microseconds"]
            worth = [f"{rate(card) / core:.1f} cores" for card in cards]
            rows.append([f"{label}, {speed['machine']}", key, round(core), *worth])
    return rows


def scaling(measured: dict[Build, Column]) -> list[Row]:
    rows: list[Row] = [
        ["ME units", "Cycles between results", "Results a second at 100 MHz", "Speed-up"]
    ]
    for build in SCALING:
        interval = measured[build]["interval"]
        speed_up = measured[SCALING[0]]["interval"] / interval
        rows.append([2 * build.stages, interval, rate(measured[build]), f"{speed_up:.2f}"])
    return rows


def resources(measured: dict[Build, Column]) -> list[Row]:
    names, columns = beside_the_paper(measured, PAPER_CELLS)
    columns.append(CHIP)
    paths = (column.get("picoseconds") for column in columns)
    return [
        ["Resource", *names, "xc7vx690t"],
        *rows_of(((kind, kind) for kind in CHIP), columns),
        ["Longest logic path, ns", *(path and f"{path / 1000:.2f}" for path in paths)],
    ]


def beside_the_paper(
    measured: dict[Build, Column], paper: dict[Build, Column]
) -> tuple[list[str], list[Column]]:
    return (
        [f"{SMALL}", "Paper", f"{LARGE}", "Paper", f"**{FASTEST}**"],
        [measured[SMALL], paper[SMALL], measured[LARGE], paper[LARGE], measured[FASTEST]],
    )


def on_a_fast_key(column: Column) -> Column:
    """A build with no short pass runs a fast key as it does any other."""
    return {key: column.get(f"fast_{key}", cycles) for key, cycles in column.items()}


def rows_of(labels: Iterable[tuple[str, str]], columns: list[Column]) -> list[Row]:
    return [[label, *(column.get(key) for column in columns)] for key, label in labels]


def rate(column: Column) -> int:
    return CLOCK_HZ // column["interval"]


def simulate(build: Build) -> Column:
    """Decrypts test vectors on the RTL. The program checks every plaintext."""
    command = "cargo run --quiet --locked --features paillierd/fpga-sim --example cycles"
    environment = {**os.environ, "MESA_BUILD": str(build)}
    return dict(json.loads(subprocess.check_output(command.split(), cwd=ROOT, env=environment)))


def synthesise(build: Build) -> Column:
    """Maps each module once, and flattens only to find the longest path."""
    REPORTS.mkdir(parents=True, exist_ok=True)
    cells, paths = REPORTS / f"{build}.cells", REPORTS / f"{build}.paths"
    script = [
        f"read_verilog -defer -sv {' '.join((RTL / 'files.f').read_text().split())}",
        f"hierarchy -top mesa_top -chparam Width {build.width} -chparam Stages {build.stages}"
        f" -chparam Digits {build.digits}",
        "synth_xilinx -family xc7 -top mesa_top -noiopad",
        f"tee -q -o {cells} stat",
        # sta takes quadratic time in a wire's width, and flatten copies every name.
        "opt_clean -purge; setattr -unset src; flatten; splitnets",
        "read_verilog -overwrite -lib -specify +/xilinx/cells_sim.v",
        f"tee -q -o {paths} sta",
    ]
    subprocess.run(["yosys", "-qq", "-p", "; ".join(script)], cwd=RTL, check=True)

    used = dict.fromkeys(CHIP, 0)
    totals = cells.read_text().rpartition("Number of cells")[2]
    for cell, count in re.findall(r"^ +(\w+) +(\d+)$", totals, re.MULTILINE):
        kind, cost = COSTS[cell]
        used[kind] += cost * int(count)
    (picoseconds,) = re.findall(r"Latest arrival time in 'mesa_top' is (\d+)", paths.read_text())
    return used | {"picoseconds": int(picoseconds)}


def text(cell: object) -> str:
    return f"{cell:,}" if isinstance(cell, int) else str(cell or "")


if __name__ == "__main__":
    main()
