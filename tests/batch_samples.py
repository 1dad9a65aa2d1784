"""Profiles for batches, from a sea whose temperature is known."""

import subprocess
import sys

import numpy as np
import pandas as pd

BBOX = (70, -54, 76, -50)
QUICK = {"sampling": "ignorable", "along_track": False, "max_nodes": 300, "bbox": BBOX}


def sea(lon, lat, month, depth):
    return 5 + 0.3 * (lat + 52) + np.sin(lon) * np.cos(lat) + 0.5 * month - depth / 50


def profiles(counts=(60, 60, 3, 0, 60), seed=0):
    """Two levels at each place, with so many places in each month from January 2024."""
    random, months = np.random.default_rng(seed), []
    for month, count in enumerate(counts):
        time = pd.Timestamp(2024, month + 1, 1) + pd.to_timedelta(np.arange(count) * 27 * 24 // max(count, 1), "h")
        places = {"lon": random.uniform(70, 76, count), "lat": random.uniform(-54, -50, count)}
        for depth in (6.0, 50.0):
            temp = sea(*places.values(), month, depth) + random.normal(0, 0.05, count)
            tag = [f"tag{n % 12}" for n in range(count)]
            months.append(pd.DataFrame({"id": tag, "time": time, **places, "depth": depth, "temp": temp}))
    return pd.concat([month for month in months if len(month)], ignore_index=True)


def contents(path):
    """Each file of a store, with the time at which it was written."""
    files = (file for file in path.rglob("*") if file.is_file() and file.name != ".lock")
    return {file.relative_to(path): (file.read_bytes(), file.stat().st_mtime_ns) for file in files}


def start(stack, *arguments, **pipes):
    """Run a Python module until the ExitStack closes."""
    process = stack.enter_context(subprocess.Popen([sys.executable, "-m", *map(str, arguments)], text=True, **pipes))
    stack.callback(process.kill)
    return process
