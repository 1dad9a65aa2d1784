"""Time `open_tracks` on each kind of file, at two sizes.

    python benchmarks/reading.py [--rows 1000000] [--only NAME ...]

Each file is read in a fresh process, which reports its processor time and peak memory. Reading ten times the rows
should take about ten times as long.
"""

import argparse
import json
import platform
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import xarray as xr

ROWS_A_TRACK = 1000
LEVELS = 16


def make_table(rows):
    random = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "id": pd.Series(np.arange(rows) // ROWS_A_TRACK).map("seal-{}".format),
            "time": pd.Timestamp("2024-01-01") + pd.to_timedelta(random.integers(0, 10**7, rows), unit="s"),
            "lon": random.uniform(60, 120, rows).round(5),
            "lat": random.uniform(-65, -45, rows).round(5),
            "temp": random.uniform(-1, 9, rows).round(3),
        }
    )


def write_european(table, path):
    table.to_csv(path, index=False, sep=";", decimal=",", date_format="%d/%m/%Y %H:%M:%S", encoding="utf-16")


def write_smru(table, path):
    table = table.rename(columns={"id": "ref", "time": "end_date"})
    table["temp_dbar"] = ",".join(str(4 + 10 * level) for level in range(LEVELS))
    table["temp_vals"] = table.pop("temp").astype(str) + ",1.234" * (LEVELS - 1)
    table.to_csv(path, index=False)


def write_ragged(table, path):
    counts = table.groupby("id", sort=False).size()
    dataset = xr.Dataset({name: ("obs", table[name].to_numpy()) for name in ("time", "lon", "lat", "temp")})
    dataset["name"] = ("trajectory", counts.index.to_numpy(object), {"cf_role": "trajectory_id"})
    dataset["count"] = ("trajectory", counts.to_numpy(), {"sample_dimension": "obs"})
    dataset.to_netcdf(path)


def write_meop(table, folder):
    folder.mkdir()
    for name, rows in table.groupby("id"):
        profiles = {"JULD": rows.time, "LONGITUDE": rows.lon, "LATITUDE": rows.lat}
        dataset = xr.Dataset({label: ("N_PROF", column.to_numpy()) for label, column in profiles.items()})
        for field, values in (("PRES", 4 + 10 * np.arange(LEVELS)), ("TEMP", rows.temp.to_numpy()[:, None])):
            for version in (field, f"{field}_ADJUSTED"):
                dataset[version] = (("N_PROF", "N_LEVELS"), np.broadcast_to(values, (len(rows), LEVELS)).astype("f4"))
                dataset[f"{version}_QC"] = (("N_PROF", "N_LEVELS"), np.ones((len(rows), LEVELS), "i1"))
        dataset.assign_attrs(smru_platform_code=name).to_netcdf(folder / f"{name}_prof.nc")


WRITERS = {
    "plain.csv": lambda table, path: table.to_csv(path, index=False),
    "european.csv": write_european,
    "smru.csv": write_smru,
    "plain.parquet": lambda table, path: table.to_parquet(path),
    "ragged.nc": write_ragged,
    "meop": write_meop,
}


def peak_megabytes():
    status = Path("/proc/self/status")
    if status.exists():
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) / 1024
    memory = psutil.Process().memory_info()
    return getattr(memory, "peak_wset", memory.rss) / 1024**2


def measure(path):
    from sstpref.io.tracks.open import open_tracks

    warnings.filterwarnings("ignore", ".*two places at once")  # The positions are random.
    open_tracks(make_table(10))  # Imports are not reading.
    start = time.process_time()
    rows = open_tracks(path).sizes["obs"]
    print(json.dumps({"rows": rows, "seconds": time.process_time() - start, "megabytes": peak_megabytes()}))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--only", nargs="+", choices=WRITERS, default=list(WRITERS))
    parser.add_argument("--measure", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.measure:
        return measure(arguments.measure)
    sizes = (arguments.rows // 10, arguments.rows)
    print(f"{platform.machine()}, Python {platform.python_version()}, pandas {pd.__version__}")
    print(f"| File | {sizes[0]:,} rows, s | {sizes[1]:,} rows, s | Ratio | Peak memory, MB |\n|---|---|---|---|---|")
    for name in arguments.only:
        runs = []
        for rows in sizes:
            with tempfile.TemporaryDirectory() as folder:
                WRITERS[name](make_table(rows), path := Path(folder, name))
                runs.append(json.loads(subprocess.check_output([sys.executable, __file__, "--measure", path])))
            if runs[-1]["rows"] != rows:
                sys.exit(f"{name}: read {runs[-1]['rows']:,} of {rows:,} rows")
        small, large = (run["seconds"] for run in runs)
        print(f"| {name} | {small:.2f} | {large:.1f} | {large / small:.1f} | {runs[1]['megabytes']:.0f} |", flush=True)


if __name__ == "__main__":
    main()
