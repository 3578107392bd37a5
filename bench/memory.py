"""Prints the peak memory, in MB, of a process that bounds n rows at n queries. Linux only."""

import re
import sys
from pathlib import Path

from workloads import Workload

if __name__ == "__main__":
    size = int(sys.argv[1])
    work = Workload.of(size, size, 1)
    # Writing 5 resets the peak, so that making the data does not count.
    Path("/proc/self/clear_refs").write_text("5")
    work.one_arm(gamma=2, bandwidth=0.04)
    peak = re.findall(r"VmHWM:\s+(\d+)", Path("/proc/self/status").read_text())[0]
    print(int(peak) * 1024 / 1e6)
