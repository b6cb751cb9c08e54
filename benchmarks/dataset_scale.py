"""The paper's datasets: the time and peak memory of `mecp generate`, beside a plain copy.

    python benchmarks/dataset_scale.py [FOLDER]

Each dataset is written under FOLDER, which needs 6 GB, and removed. The peer writes and syncs the
same number of bytes and files, so it shows how much of the time is the disk's.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

CASES = [("proximity", 60_000), ("proximity", 200_000), ("proximity", 600_000)]
CASES += [("glide", 62_000), ("glide", 620_000)]


def generate(problem, extremals, out):
    """The command's summary, wall time and peak resident bytes, start-up included."""
    command = [sys.executable, "-m", "mecp", "generate", problem, "--json"]
    command += ["--extremals", str(extremals), "--out", out]
    began = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        summary = json.load(process.stdout)
        usage = os.wait4(process.pid, 0)[2]
    return summary, time.perf_counter() - began, 1024 * usage.ru_maxrss


def rewrite(shards):
    """The time to write as many bytes again, with nothing to compute."""
    sizes, content = [shard.stat().st_size for shard in shards], shards[0].read_bytes() * 2
    for shard in shards:
        shard.unlink()
    began = time.perf_counter()
    for shard, size in zip(shards, sizes, strict=True):
        with shard.open("wb") as file:
            file.write(memoryview(content)[:size])
            file.flush()
            os.fsync(file.fileno())
    return sum(sizes), time.perf_counter() - began


def main():
    parent = sys.argv[1] if len(sys.argv) > 1 else None
    for problem in dict(CASES):  # compiles, and fills the cache
        with tempfile.TemporaryDirectory(dir=parent) as out:
            generate(problem, 100, out)
    print(f"{'':10}{'extremals':>10}{'samples':>12}{'GB':>6}{'s':>7}{'RSS MB':>8}{'disk s':>8}")
    for problem, extremals in CASES:
        with tempfile.TemporaryDirectory(dir=parent) as out:
            summary, seconds, memory = generate(problem, extremals, out)
            size, disk = rewrite(sorted(Path(out).glob("*.parquet")))
        print(
            f"{problem:10}{extremals:10,}{summary['samples']:12,}{size / 1e9:6.1f}{seconds:7.1f}"
            f"{memory / 1e6:8.0f}{disk:8.1f}",
            flush=True,
        )


if __name__ == "__main__":
    main()
