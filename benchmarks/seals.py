"""The default model on real seals.

    python benchmarks/seals.py validate      held-out animals, on one fixed split and several random ones
    python benchmarks/seals.py converge      folds, months, single seals, subsamples and every seal data set
    python benchmarks/seals.py oisst         a known field, read at the real seals' positions
    python benchmarks/seals.py oceans        the same, with the tracks moved to other oceans of SODA3

--data is the folder of the public files that docs/reference/accuracy.md lists.
"""

import argparse
import time
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

import sstpref
from sstpref.geometry.projection import LONLAT, choose_projection
from sstpref.workflows.parallel import open_pool
from sstpref.workflows.scores import SCORES, score_table, scores
from sstpref.workflows.studies.subsamples import subsample

BOX = (60, -65, 120, -45)
CT180 = "seals_imos/ctd_ct180_nrt.csv"
# Degrees to move the tracks east and north, and -1 to mirror them into the other hemisphere.
OCEANS = {
    "South Pacific": (130, 0, 1),
    "South Atlantic and Agulhas": (-55, 3, 1),
    "North Pacific": (100, 15, -1),
    "North Atlantic": (225, 10, -1),
    "Subtropical Pacific": (140, 25, 1),
}
VARIANTS = {
    "default": {},
    "preset='paper'": {"preset": "paper"},
    "other_drift=False": {"other_drift": False},
    "min_range=0, ignorable": {"min_range": 0, "sampling": "ignorable"},
    "trend='tilted', ignorable": {"trend": "tilted", "sampling": "ignorable"},
    "trend='latitude', ignorable": {"trend": "latitude", "sampling": "ignorable"},
}


def reshuffled(tracks, seed):
    """Folds follow the order of the names, so new names make new folds. Seed 0 keeps the real ones."""
    names, animal = np.unique(tracks.track, return_inverse=True)
    order = np.random.default_rng(seed).permutation(names.size) if seed else np.arange(names.size)
    return tracks.assign(track=("obs", np.array([f"seal {place:02}" for place in order[animal]], dtype=object)))


def validate(arguments, pool):
    tracks = sstpref.open_tracks(arguments.data / CT180, bbox=None if arguments.whole else BOX)
    for label in arguments.variants:
        for seed in arguments.splits:
            result = reshuffled(tracks, seed).pref.cross_validate(
                4, scheduler=pool.client, workers=1, **VARIANTS[label]
            )
            rows = result[list(SCORES)].to_dataframe()[list(SCORES)].to_dict("index")
            print(
                f"{label}, split {seed}, {int(result.converged.sum())} of 4 converged\n{score_table(rows, '°C')}\n",
                flush=True,
            )


def try_fit(case):
    began = time.process_time()
    try:
        fit = case[2].pref.estimate()
    except sstpref.SstprefError as error:
        return False, ["refused"], str(error), 0.0
    failed = fit.checks[~fit.checks.passed]
    return fit.converged, list(failed.index), "; ".join(failed.detail), time.process_time() - began


def converge(arguments, pool):
    tracks, random = sstpref.open_tracks(arguments.data / CT180, bbox=BOX), np.random.default_rng(0)
    names, animal, counts = np.unique(tracks.track, return_inverse=True, return_counts=True)
    months = tracks.time.dt.strftime("%Y-%m").to_numpy()
    cases = [("fold", fold, tracks.isel(obs=animal % 4 != fold)) for fold in range(4)]
    cases += [("month", month, tracks.isel(obs=months == month)) for month in np.unique(months)]
    cases += [("single seal", names[i], tracks.isel(obs=animal == i)) for i in np.flatnonzero(counts > 50)]
    cases += [("subsample", i, subsample(tracks, 40, random)) for i in range(arguments.subsamples)]
    files = [CT180, "seals_meop/ct84-744-12_prof.nc", "seals_meop/kerguelen_2019", "seals_meop/variants"]
    cases += [("data set", name, sstpref.open_tracks(arguments.data / name)) for name in files]
    done, converged, failures = Counter(), Counter(), Counter()
    for (kind, name, data), (ok, failed, detail, seconds) in zip(cases, pool.map(try_fit, cases), strict=True):
        done[kind] += 1
        converged[kind] += ok
        failures.update(failed)
        print(f"{kind} {name}: {data.sizes['obs']} readings, {seconds:.1f} s, converged {ok}. {detail}", flush=True)
    print(*(f"{kind}: {converged[kind]} of {count} converged" for kind, count in done.items()), sep="\n")
    print(f"In all {converged.total()} of {done.total()}. Failed checks: {dict(failures)}")


def score_known_field(tracks, truth, label):
    """Read the truth at the tracks' positions, fit, and score the map by its distance from them."""
    noise = 0.03 * np.random.default_rng(0).standard_normal(tracks.sizes["obs"])
    read = truth.interp(lon=tracks.lon, lat=tracks.lat).to_numpy() + noise
    tracks = tracks.assign(sst=tracks.sst.copy(data=read)).isel(obs=np.isfinite(read))
    plane = choose_projection(tracks.lon, tracks.lat, LONLAT)
    cells = np.stack(plane.forward(*np.meshgrid(truth.lon, truth.lat)), axis=-1)
    distance = KDTree(np.column_stack(plane.forward(tracks.lon, tracks.lat))).query(cells)[0]
    zones = {
        "whole map": distance >= 0,
        "within 50 km": distance < 50,
        "50 to 300 km": (distance >= 50) & (distance < 300),
        "beyond 300 km": distance >= 300,
    }
    grid = tracks.pref.fit(grid=truth, **VARIANTS[label])
    rows = {
        zone: scores(*(layer.to_numpy()[near] for layer in (truth, grid.sst, grid.sst_variance)))
        for zone, near in zones.items()
    }
    print(f"{label}\n{grid.pref.summary}\n{score_table(rows, '°C')}\n", flush=True)


def oisst(arguments, pool):
    tracks = sstpref.open_tracks(arguments.data / CT180, bbox=BOX)
    truth = xr.open_dataset(arguments.data / "sst_grid/oisst_v2.1_20220913_sio.nc").sst.squeeze(drop=True)
    truth = truth.sortby("lat").sel(lon=slice(59.5, 120.5), lat=slice(-65.5, -44.5))
    for label in arguments.variants:
        score_known_field(tracks, truth, label)


def oceans(arguments, pool):
    seals = sstpref.open_tracks(arguments.data / CT180, bbox=BOX).drop_attrs(deep=False)
    world = xr.load_dataarray(arguments.data / "soda3/sample_mld_t_ave.nc").isel(time=0, drop=True)
    for name, (east, north, sign) in OCEANS.items():
        lon, lat = np.linspace(BOX[0], BOX[2], 121) + east, np.sort(sign * (np.linspace(BOX[1], BOX[3], 41) + north))
        moved = seals.assign(lon=seals.lon + east, lat=sign * (seals.lat + north))
        for label in arguments.variants:
            print(name)
            score_known_field(moved, world.interp(lon=lon, lat=lat), label)


def main():
    jobs = {job.__name__: job for job in (validate, converge, oisst, oceans)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("job", choices=jobs)
    parser.add_argument("--data", type=Path, default=Path(__file__).resolve().parents[2] / "shared" / "data")
    parser.add_argument("--variants", nargs="+", default=["default"], choices=VARIANTS)
    parser.add_argument("--splits", type=int, nargs="+", default=[0, 11, 12, 13])
    parser.add_argument("--whole", action="store_true", help="validate on the whole file, with no box")
    parser.add_argument("--subsamples", type=int, default=50)
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    if not (arguments.data / CT180).exists():
        return print(f"Skipped: {CT180} is not in {arguments.data}.")
    warnings.simplefilter("ignore", sstpref.SstprefWarning)
    with open_pool(workers=1 if arguments.job in ("oisst", "oceans") else arguments.workers) as pool:
        jobs[arguments.job](arguments, pool)


if __name__ == "__main__":
    main()
