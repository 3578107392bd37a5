"""Measures the peak memory of a new process that bounds n rows at m queries. Linux only.

Usage: python bench/memory.py ROWS QUERIES COLUMNS BANDWIDTH THREADS
"""

import re
import subprocess
import sys
from pathlib import Path

from workloads import Workload


def peak_memory(
    rows: int, columns: int, bandwidth: float, queries: int | None = None, threads: int = -1
) -> str:
    if sys.platform != "linux":
        return "memory not measured"
    arguments = map(str, (rows, queries or rows, columns, bandwidth, threads))
    return f"{float(subprocess.check_output([sys.executable, __file__, *arguments])):,.0f} MB"


if __name__ == "__main__":
    work = Workload.of(*map(int, sys.argv[1:4]))
    options = {"bandwidth": float(sys.argv[4]), "n_threads": int(sys.argv[5])}
    # Writing 5 resets the peak, so that making the data does not count.
    Path("/proc/self/clear_refs").write_text("5")
    work.one_arm(gamma=2, **options)
    peak = re.findall(r"VmHWM:\s+(\d+)", Path("/proc/self/status").read_text())[0]
    print(int(peak) * 1024 / 1e6)
