import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from sstpref.errors import SstprefWarning
from sstpref.io.tracks.open import dropped_counts, open_tracks

pytestmark = pytest.mark.filterwarnings("error::sstpref.errors.SstprefWarning")

EXPORT = Path(__file__).parents[3] / "cases" / "wc-folder"
SUMMARY = "DeployID,Ptt,Instr,ReleaseDate,DeployDate\n100,100,MiniPAT,00:00:00 04-Mar-2021,00:00:00 02-Mar-2021\n"
PDT = """DeployID,Ptt,Instr,Date,Latitude,Longitude,NumBins,BadTherm,Depth1,MinTemp1,MaxTemp1,Depth2,MinTemp2,MaxTemp2
100,100,MiniPAT,12:00:00 01-Mar-2021,,,2,0,0,21.2,21.6,80,15,16
100,100,MiniPAT,12:00:00 02-Mar-2021,,,2,1,0,31.2,31.6,80,25,26
"""


@pytest.fixture
def export(tmp_path):
    return Path(shutil.copytree(EXPORT, tmp_path / "100"))


def test_a_whole_export_is_cut_to_the_deployment(export):
    (export / "100-Summary.csv").write_text(SUMMARY)
    (export / "100-Status.csv").write_text("DeployID,Ptt,Received,Latitude,Longitude,Temperature\n100,100,,10,-40,30\n")
    for name in ("100.kmz", "100-1-GPE3.nc"):
        (export / name).write_bytes(b"unread")
    with pytest.warns(SstprefWarning) as notes:
        tracks = open_tracks(export)
    assert tracks.sst.values.tolist() == [22, 22.1, 23, 23.1]
    assert dropped_counts(tracks) == {"before the tag's deployment": 2, "after the tag's release": 2}
    passed, released = (str(note.message) for note in notes)
    assert set(re.findall(r"100[\w-]*\.\w+", passed)) == {"100.kmz", "100-1-GPE3.nc", "100-Status.csv"}
    assert "ReleaseDate, 2021-03-04" in released


def test_readings_after_the_first_argos_fix_are_doubted_without_a_summary(export):
    (export / "100-1-GPE3.csv").unlink()
    lines = (export / "100-Locations.csv").read_text().splitlines(keepends=True)
    (export / "100-Locations.csv").write_text("".join(lines[:1] + lines[3:]))
    with pytest.warns(SstprefWarning, match="4 readings follow the first Argos fix"):
        open_tracks(export)


def test_profiles_and_readings_that_two_files_share(export):
    (export / "100-PDTs.csv").write_text(PDT)
    with (export / "100-Series.csv").open("a") as series:
        series.write("100,100,0.5,Transmission,MiniPAT,01-Mar-2021,06:00:00,,,,1.0,1,21.05,0.1\n")
    np.testing.assert_allclose(open_tracks(export, end="2021-03-02").sst, [21, 21.1, 21.4, 22, 22.1])
    assert open_tracks(export, depth=80).sst.values.tolist() == [15.5]


def test_tags_whose_names_start_alike_keep_their_own_positions(tmp_path):
    for number, lon in ((1, "-40"), (2, "-50")):
        for name in ("SST", "1-GPE3"):
            text = (EXPORT / f"100-{name}.csv").read_text().replace("100,100", f"shark-{number},{number}")
            (tmp_path / f"shark-{number}-{name}.csv").write_text(text.replace("-40", lon))
    with pytest.warns(SstprefWarning, match="light-based"):
        tracks = open_tracks(tmp_path)
    assert tracks.track.values.tolist() == ["shark-1"] * 4 + ["shark-2"] * 4
    np.testing.assert_allclose(tracks.lon[[0, 4]], [-40.1, -50.1])


def profiles(cycles, temperature):
    levels, count = ("N_PROF", "N_LEVELS"), len(cycles)
    return xr.Dataset(
        {"JULD": ("N_PROF", 25567.0 + 10 * np.array(cycles)), "CYCLE_NUMBER": ("N_PROF", cycles),
         "LONGITUDE": ("N_PROF", [70.0] * count), "LATITUDE": ("N_PROF", [-50.0] * count),
         "PLATFORM_NUMBER": ("N_PROF", ["1900001"] * count), "PRES": (levels, [[4.0, 50]] * count),
         "TEMP": (levels, [[temperature, 2.0]] * count)}
    )  # fmt: skip


def trajectory():
    gap = np.nan
    columns = {"JULD": 25567 + np.array([0, 0.25, 0.5, 0.6, 1]), "LONGITUDE": [70, gap, gap, gap, 71],
               "LATITUDE": [-50, gap, gap, gap, -50], "TEMP": [gap, 6, 3, 19, gap], "PRES": [gap, 2, 1000, 0, gap],
               "MEASUREMENT_CODE": [703, 590, 290, 1100, 703]}  # fmt: skip
    dataset = xr.Dataset({name: ("N_MEASUREMENT", values) for name, values in columns.items()})
    return dataset.assign(PLATFORM_NUMBER="1900001")


def test_a_floats_folder_gives_each_cycle_once(tmp_path):
    (tmp_path / "profiles").mkdir()
    held = {
        "1900001_prof": profiles([1, 2], 5.0),
        "1900001_Sprof": profiles([1, 2], 5.5),
        "1900001_Rtraj": trajectory(),
        "1900001_meta": xr.Dataset({"DATA_TYPE": "Argo meta-data", "LAUNCH_LATITUDE": -50.0}),
        "profiles/D1900001_001": profiles([1], 5.1),
        "profiles/D1900001_040": profiles([40], 6.0),
        "profiles/R1900001_040": profiles([40], 6.2),
    }
    for name, dataset in held.items():
        dataset.to_netcdf(tmp_path / f"{name}.nc")
    with pytest.warns(SstprefWarning, match="Passed over.*Rtraj.*Sprof.*meta.*D1900001_001.*R1900001_040"):
        tracks = open_tracks(tmp_path)
    assert (tracks.sst.values.tolist(), set(tracks.track.values)) == ([5, 5, 6], {"1900001"})


def test_a_floats_trajectory_alone():
    with pytest.warns(SstprefWarning, match="placed by the fixes"):
        tracks = open_tracks(trajectory())
    assert (tracks.sst.item(), tracks.lon.item(), tracks.track.item()) == (6, 70.25, "1900001")


@pytest.mark.parametrize("name", ["my series.csv", "series of 100.csv"])
def test_renamed_files_are_joined_when_both_are_given(tmp_path, name):
    shutil.copy(EXPORT / "100-Series.csv", tmp_path / name)
    shutil.copy(EXPORT / "100-Locations.csv", tmp_path / "fixes.csv")
    with pytest.warns(SstprefWarning, match="placed by the fixes in fixes.csv"):
        np.testing.assert_allclose(open_tracks(tmp_path).lat, open_tracks(EXPORT / "100-Series.csv").lat)


def test_a_recovered_tags_archive_uses_the_sensor_in_the_water(tmp_path):
    shutil.copy(EXPORT / "100-Locations.csv", tmp_path)
    (tmp_path / "100-Archive.csv").write_text(
        "Time,Depth,Temperature,External Temperature\n17:00:00 01-Mar-2021,1,25,21\n17:10:00 01-Mar-2021,90,25,12\n"
    )
    tracks = open_tracks(tmp_path)
    assert (tracks.sst.item(), tracks.track.item(), tracks.lat.item()) == (21, "100", pytest.approx(10.15))
