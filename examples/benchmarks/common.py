"""What the benchmarks share: timing, peak memory, tables and the reference data."""

import argparse
import os
import platform
import time
import tracemalloc
from importlib.metadata import version
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_info


def timed(call, budget=1.0, most=5):
    """Return the best time of up to `most` calls begun within `budget` s, and the output."""
    times = []
    while len(times) < most and sum(times) < budget:
        started = time.perf_counter()
        output = call()
        times.append(time.perf_counter() - started)
    return min(times), output


def peak_megabytes(call):
    """Return the most memory that `call` holds at once through Python's and NumPy's allocators."""
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1] / 2**20
    finally:
        tracemalloc.stop()


def geometric_mean(values):
    """Return the geometric mean, the right average of ratios."""
    return float(np.exp(np.mean(np.log(values))))


def print_header(title, *columns):
    """Begin a Markdown table."""
    print(f"\n## {title}\n")
    print_row(*columns)
    print("|" + "---|" * len(columns))


def print_row(*cells):
    """Print a row of a Markdown table, with floats to three digits."""
    texts = (
        f"{float(f'{cell:.3g}'):g}" if isinstance(cell, float) else str(cell) for cell in cells
    )
    print("| " + " | ".join(texts) + " |", flush=True)


def print_machine(*peers):
    """Print the cores, the BLAS kernels and the versions that the figures belong to."""
    kernels = {
        str(info.get("architecture")) for info in threadpool_info() if "architecture" in info
    }
    print(f"{os.cpu_count()} cores, {platform.machine()}, BLAS kernels {', '.join(kernels)}")
    print(
        ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "scikit-learn", *peers))
    )


def run_parts(description, parts, *peers, by_name=()):
    """Run the parts that the command line names, or else all that are not `by_name`."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", help=", ".join(parts))
    names = parser.parse_args().parts or [name for name in parts if name not in by_name]
    if unknown := set(names) - set(parts):
        parser.error(f"unknown parts: {', '.join(unknown)}")
    print_machine(*peers)
    for name in names:
        parts[name]()


def reference_data(name):
    """Return a path inside the folder that SKQP_DATA names, or None after saying it is missing."""
    folder = os.environ.get("SKQP_DATA")
    if folder and (Path(folder) / name).exists():
        return Path(folder) / name
    print(f"Skipped: set SKQP_DATA to a folder that holds {name}.")
    return None
