"""Every figure of docs/reference/performance.md. Run it on a quiet machine.

    python benchmarks/speed.py tmb        against a TMB template, at 300 and 3,000 readings
    python benchmarks/speed.py seals      the whole process on the seals of ct180, beside release 0.1.0
    python benchmarks/speed.py turtles    the whole process on three summers of turtles, with weekly maps
    python benchmarks/speed.py compile    what the first run spends on compiling, beside release 0.1.0
    python benchmarks/speed.py large      100,000 readings: time, memory, and the share of the sparse algebra
    python benchmarks/speed.py evolving   the same in an ocean that moves
    python benchmarks/speed.py cores      one core against all, and whether the maps are the same to the bit
    python benchmarks/speed.py dense      against a dense Gaussian process

Every process runs with scikit-sparse hidden, as an install of wheels alone has it.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr
from samples import CT180, CT180_BOX, TURTLE_SUMMERS, TURTLES
from scale import tracks_in_ocean

HERE = Path(__file__).resolve().parent
RELEASE = "8314ae3"
ROWS = ("tmb", "seals", "turtles", "compile", "large", "evolving", "cores", "dense")
THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS")


class Usage(NamedTuple):
    seconds: float
    cpu_seconds: float
    gigabytes: float

    def __str__(self):
        return f"{self.seconds:.1f} s ({self.cpu_seconds:.1f} s of CPU), {self.gigabytes:.2f} GB"


class Bench:
    def __init__(self, arguments, scratch):
        self.arguments, self.scratch = arguments, scratch
        (scratch / "sksparse.py").write_text("raise ImportError('hidden')")

    def run(self, *command, tree=HERE.parent, stdout=None, **variables):
        """Python, in a process of its own that imports sstpref from ``tree``."""
        variables["PYTHONPATH"] = os.pathsep.join([str(self.scratch), str(tree)])
        began, words = time.perf_counter(), [sys.executable, *map(str, command)]
        process = subprocess.Popen(words, cwd=self.scratch, env=os.environ | variables, stdout=stdout)
        _, status, used = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode:
            raise SystemExit(f"{' '.join(words)} ended with {process.returncode}")
        return Usage(time.perf_counter() - began, used.ru_utime + used.ru_stime, used.ru_maxrss / 1e6)

    def predict(self, *arguments, output="map.nc", **others):
        command = "-W", "ignore", "-m", "sstpref", "predict", *arguments
        return self.run(*command, "-o", output, "--overwrite", "--quiet", stdout=subprocess.DEVNULL, **others)

    def trees(self):
        release = self.arguments.release or self.scratch / "release"
        if not release.exists():
            release.mkdir()
            archive = subprocess.check_output(["git", "archive", RELEASE, "sstpref"], cwd=HERE.parent)
            subprocess.run(["tar", "x"], cwd=release, input=archive, check=True)
            self.run("-m", "compileall", "-q", release)
        return {"release 0.1.0": release.resolve(), "this tree": HERE.parent}

    def simulated(self, readings):
        path = self.scratch / f"tracks_{readings}.csv"
        tracks_in_ocean(readings).to_dataframe().to_csv(path, index=False)
        return path

    def tmb(self):
        self.run(HERE / "versus_tmb.py", *(["--build", self.arguments.build.resolve()] if self.arguments.build else []))

    def sample(self, name):
        path = (self.arguments.data / name).resolve()
        if path.exists():
            return path
        print(f"Skipped: {path} is absent. Give --data the folder that docs/reference/accuracy.md describes.")
        return None

    def seals(self):
        if not (path := self.sample(CT180)):
            return
        trees = self.trees()
        runs = {name: [] for name in trees}
        # In turn, so that both meet the same load. The first round compiles, and is not counted.
        for _ in range(1 + self.arguments.repeats):
            for name, tree in trees.items():
                runs[name].append(self.predict(path, "--bbox", *CT180_BOX, tree=tree))
        for name, usages in runs.items():
            print(f"{name}: {Usage(*np.median(usages[1:], axis=0))}")

    def turtles(self):
        if not (path := self.sample(TURTLES)):
            return
        self.predict(self.simulated(400))
        for year, summer in TURTLE_SUMMERS.items():
            reading = "--bbox", *summer["bbox"], "--start", summer["start"], "--end", summer["end"]
            print(f"{year}: {self.predict(path, *reading, '--freq', 'W')}")

    def compile(self):
        path = self.simulated(400)
        for name, tree in self.trees().items():
            cache = tempfile.mkdtemp(dir=self.scratch)
            first, second = (self.predict(path, tree=tree, NUMBA_CACHE_DIR=cache) for _ in range(2))
            print(f"{name}: {first.cpu_seconds - second.cpu_seconds:.1f} s of CPU more than a second run's {second}")

    def large(self):
        self.run(HERE / "scale.py", self.arguments.readings or 100_000)

    def evolving(self):
        self.run(HERE / "scale.py", self.arguments.readings or 100_000, "--ocean")

    def cores(self):
        path, maps = self.simulated(self.arguments.readings or 10_000), []
        self.predict(self.simulated(400))
        for threads in (1, os.cpu_count()):
            usage = self.predict(path, output=f"{threads}.nc", **dict.fromkeys(THREAD_VARIABLES, str(threads)))
            maps.append(xr.load_dataset(self.scratch / f"{threads}.nc"))
            print(f"{threads} of {os.cpu_count()} cores: {usage}")
        print("The maps are", "the same to the bit" if maps[0].equals(maps[1]) else "DIFFERENT")

    def dense(self):
        self.run(HERE / "versus_dense.py")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("rows", nargs="+", choices=ROWS)
    parser.add_argument("--data", type=Path, default=HERE.parents[1] / "shared" / "data", help="the public files")
    parser.add_argument("--release", type=Path, help="a checkout of release 0.1.0; by default it is taken from git")
    parser.add_argument("--readings", type=int, help="another size for large, evolving and cores")
    parser.add_argument("--repeats", type=int, default=3, help="timed runs of seals")
    parser.add_argument("--build", type=Path, help="a folder in which to keep TMB's compiled template")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench(arguments, Path(scratch))
        for row in arguments.rows:
            print(f"== {row}", flush=True)
            getattr(bench, row)()
            sys.stdout.flush()


if __name__ == "__main__":
    main()
