"""Projects the speed-up on 64 cores from a run of 64 threads, on whatever cores there are.

Usage: python bench/many_cores.py

The time spent outside teams of threads is measured, and taken to be serial. The rest is the time
on one thread, divided as the teams' tasks allow. Memory bandwidth and waking threads are ignored.
"""

import numpy as np

from catebounds import _core
from memory import peak_memory
from studies import head, row
from workloads import Workload, timed

THREADS = 64
SHAPES = [
    (60_000, 500, 3, 0.5),
    (2_000_000, 100, 1, 0.04),
    (2_000_000, 1000, 1, 0.04),
    (1_000_000, 1_000_000, 1, 0.04),
    (200_000, 200_000, 2, 0.1),
]


def trace(work: Workload, bandwidth: float, threads: int) -> tuple[float, list]:
    odds, widths = 1 / work.e - 1, [bandwidth] * work.x.shape[1]
    arm = _core.Arm(work.x, work.y, odds, None, None, 1, "gaussian", widths, [], 0)
    seconds, (_, teams) = timed(lambda: _core.trace_bounds((arm,), work.at, 2.0, threads), 1)
    return seconds - sum(team[2] for team in teams), teams


def project(rows: int, queries: int, columns: int, bandwidth: float) -> None:
    work = Workload.of(rows, queries, columns)
    alone = min(trace(work, bandwidth, 1)[0] for _ in range(3))
    serial, teams = min(trace(work, bandwidth, THREADS) for _ in range(3))
    total = sum(sum(tasks) for _, tasks, _ in teams)
    # A team ends no sooner than its longest task, or than an even share of them all.
    span = sum(max(sum(tasks) / threads, np.max(tasks)) for threads, tasks, _ in teams)
    projected = alone / (serial + (alone - serial) * span / total)
    memory = [peak_memory(rows, columns, bandwidth, queries, threads) for threads in (1, THREADS)]
    shares = (f"{serial / alone:.1%}", f"{total / span:.0f}", f"{projected:.0f}x")
    row(f"n = {rows:,}, m = {queries:,}, d = {columns}", f"{alone:.3g} s", *shares, *memory)


if __name__ == "__main__":
    head("Work", "One thread", "Serial", "Threads kept busy", "Projected", "Peak, 1", "Peak, 64")
    for shape in SHAPES:
        project(*shape)
