"""The tables of SMRU, Movebank, Wildlife Computers, ERDDAP and Ocean Data View."""

import json

import numpy as np
import pandas as pd
import pytest
from track_samples import assert_is_sample, sample_table

from sstpref.errors import InputError, SstprefWarning
from sstpref.io.tracks.open import dropped_counts, open_tracks

pytestmark = pytest.mark.filterwarnings("error::sstpref.errors.SstprefWarning")

TABLE = sample_table()


def smru():
    return pd.DataFrame(
        {
            "ref": TABLE.id,
            "ptt": 1,
            "end_date": TABLE.time.dt.strftime("%m/%d/%y %H:%M:%S"),
            "temp_dbar": "4,10,30",
            "temp_vals": [f"{value},7,9" for value in TABLE.temp],
            "sal_dbar": "4,30",
            "sal_vals": "34,35",
            "qc_profile": 0,
            "qc_temp": "0,0,0",
            "created": "2025-01-01",
            "ssm_lon": 0,
            "ssm_lat": 0,
            "lat": TABLE.lat,
            "lon": TABLE.lon,
        }
    )


@pytest.mark.parametrize(("separator", "spell"), [(",", str), ("\t", lambda name: name.upper().replace("_", "."))])
def test_smru(tmp_path, separator, spell):
    smru().rename(columns=spell).to_csv(path := tmp_path / "ctd.txt", sep=separator, index=False)
    assert_is_sample(open_tracks(path))
    assert set(open_tracks(path, depth=20).sst.values) == {8}
    assert set(open_tracks(path, depth=17, columns={"value": "sal_vals"})[spell("sal_vals")].values) == {34.5}


def test_smru_flags_and_broken_profiles():
    table = smru()[:6]
    table.loc[0, "qc_temp"], table.loc[1, "qc_profile"], table.loc[2, "temp_vals"] = "4,1,1", 4, "1,2"
    table.loc[3, ["temp_dbar", "temp_vals"]], table.loc[4, "temp_dbar"] = None, "20,30,40"
    tracks = open_tracks(table)
    assert tracks.sst.values.tolist() == [7, 0.25]
    reasons = [
        "profile flagged bad",
        "unequal numbers of depths and values",
        "no temperature",
        "outside the depth range",
    ]
    assert dropped_counts(tracks) == dict.fromkeys(reasons, 1)


def test_smru_unpacked_to_a_row_for_each_level():
    packed = ["temp_dbar", "temp_vals", "qc_temp"]
    table = smru().assign(qc_temp="0,4,0")
    table = table.assign(**{name: table[name].str.split(",") for name in packed}).explode(packed)
    assert_is_sample(open_tracks(table))
    np.testing.assert_allclose(open_tracks(table, depth=17).sst, (TABLE.temp + 9) / 2)


@pytest.mark.parametrize("dash", "-._")
def test_movebank(tmp_path, dash):
    names = ["individual-local-identifier", "timestamp", "location-long", "location-lat", "external-temperature"]
    table = pd.concat([TABLE.assign(visible="true"), TABLE[:1].assign(lon=0, visible="FALSE")])
    table = table.set_axis([*names, "visible"], axis=1).assign(**{"tag-local-identifier": 5, "argos:lc": "A"})
    table.rename(columns=lambda name: name.replace("-", dash)).to_csv(tmp_path / "study.csv", index=False)
    tracks = open_tracks(tmp_path / "study.csv")
    assert_is_sample(tracks)
    assert dropped_counts(tracks) == {"marked as an outlier": 1}
    assert set(tracks.location_class.values) == {"A"}


SST = """DeployID,Ptt,Instr,Date,LocationQuality,Latitude,Longitude,Depth,Temperature,Source
8,17,Mk10,06:00:00 14-Oct-2015,,,,0.0,15.1,Status
8,17,Mk10,18:00:00 14-Oct-2015,,,,0.0,15.2,Status
8,17,Mk10,20:00:00 14-Oct-2015,1,40.0,170.0,0.0,15.3,Status
8,17,Mk10,12:00:00 20-Oct-2015,,,,0.0,15.4,Status
"""
LOCATIONS = """DeployID,Ptt,Instr,Date,Type,Quality,Latitude,Longitude
8,17,Mk10,00:00:00 15-Oct-2015,FastGPS,6,44,-178
8,17,Mk10,00:00:00 14-Oct-2015,Argos,1,40,178
8,17,Mk10,06:00:00 14-Oct-2015,Argos,Z,0,0
8,17,Mk10,18:00:00 14-Oct-2015,GPE,,10,10
9,18,Mk10,18:00:00 14-Oct-2015,Argos,3,10,10
8,17,Mk10,00:00:00 30-Oct-2015,Argos,1,50,-170
"""


def test_wildlife_pair(tmp_path):
    sst, locations = tmp_path / "8-17-SST.csv", tmp_path / "8-17-1-Locations.csv"
    sst.write_text(SST.replace("1,40.0,170.0", ",,"))
    with pytest.raises(InputError, match="Locations file beside it"):
        open_tracks(sst)
    sst.write_text(SST)
    locations.write_text(LOCATIONS)
    (tmp_path / "8-17-Argos.csv").write_text(LOCATIONS)
    for source in (sst, [locations, sst], tmp_path):
        tracks = open_tracks(source)
        assert (tracks.lon.values.tolist(), tracks.lat.values.tolist()) == ([179, -179, 170], [41, 43, 40])
        assert dropped_counts(tracks) == {"no fix near its time": 1}
    assert open_tracks(locations).location_class.values.tolist() == ["1", "Z", "", "G", "1", "3"]


def test_light_based_positions_are_announced(tmp_path):
    (tmp_path / "8-SST.csv").write_text(SST)
    (tmp_path / "8-Locations-GPE2.csv").write_text(LOCATIONS + "8,17,Mk10,13:00:00 20-Oct-2015,GPE,,47,-175\n")
    with pytest.warns(SstprefWarning, match="light-based"):
        assert open_tracks(tmp_path).lat.values.tolist() == [41, 43, 40, 47]


def test_erddap_json_and_nccsv(tmp_path):
    table = TABLE.assign(time=TABLE.time.dt.strftime("%Y-%m-%dT%H:%M:%SZ"), temp=TABLE.temp + 273.15)
    units = [None, "UTC", "degrees_east", "degrees_north", "K"]
    content = {"columnNames": list(table), "columnUnits": units, "rows": table.to_numpy().tolist()}
    (tmp_path / "a.json").write_text(json.dumps({"table": content}))
    metadata = '*GLOBAL*,Conventions,"CF-1.6, NCCSV-1.2"\nlon,standard_name,longitude\ntemp,units,K\n\n*END_METADATA*\n'
    (tmp_path / "a.nccsv").write_text(metadata + table.to_csv(index=False) + "*END_DATA*\n", "utf-8")
    assert_is_sample(open_tracks(tmp_path / "a.json"))
    assert_is_sample(open_tracks(tmp_path / "a.nccsv"))


@pytest.mark.parametrize(
    ("heading", "first", "second"),
    [("yyyy-mm-dd hh:mm", "2024-03-04 05:00", "2024-03-05 05:00"),
     ("mon/day/yr,hh:mm", "03/04/2024,05:00", "3/5/2024,5:00")],
)  # fmt: skip
def test_odv(tmp_path, heading, first, second):
    blank = "," * (6 + heading.count(","))
    text = (
        "// made by a model\n"
        f"Cruise,Station,Type,{heading},Longitude [degrees_east],Latitude [degrees_north],"
        "Depth [m],QF,Temperature [°C],QF\n"
        f"ct1,1,C,{first},70,-50,4,0,5,0\n{blank}10,0,4,0\n{blank}30,0,2,0\n"
        f"ct1,2,C,{second},71,-51,4,0,9,8\n{blank}10,0,3,1\n{blank}30,0,1,0\n"
    )
    (tmp_path / "odv.txt").write_text(text.replace(",", "\t"), "utf-8")
    tracks = open_tracks(tmp_path / "odv.txt")
    assert (tracks.sst.values.tolist(), tracks.lon.values.tolist()) == ([5, 3], [70, 71])
    assert tracks.time.values[0] == np.datetime64("2024-03-04T05:00")
    assert open_tracks(tmp_path / "odv.txt", depth=20).sst.values.tolist() == [3, 2]


def test_a_woce_cast_takes_its_time_and_place_from_the_lines_above(tmp_path):
    (tmp_path / "a_ct1.csv").write_text(
        "CTD,20210101XX\n# a remark\nNUMBER_HEADERS = 7\nEXPOCODE = X1\nDATE = 20210102\nTIME = 0130\n"
        "LATITUDE = -51.1\nLONGITUDE = 70.2\nDEPTH = 3900\nCTDPRS,CTDPRS_FLAG_W,CTDTMP,CTDTMP_FLAG_W\n"
        "DBAR,,ITS-90,\n2.0,2,9.0,3\n4.0,2,6.0,6\n50.0,2,3.0,2\nEND_DATA\n"
    )
    tracks = open_tracks(tmp_path)
    assert (tracks.sst.item(), tracks.depth.item(), tracks.lat.item(), tracks.track.item()) == (6, 4, -51.1, "X1")
    assert tracks.time.values[0] == np.datetime64("2021-01-02T01:30")


def test_an_odv_trajectory_has_each_samples_time_and_place(tmp_path):
    text = (
        "Cruise,Station,Type,yyyy-mm-ddThh:mm:ss.sss,Longitude [degrees_east],Latitude [degrees_north],"
        "Chronological Julian Date [days],Longitude [deg],Latitude [deg],Temperature [degC],QV:SEADATANET\n"
        "c,1,*,2020-03-05T00:00,70,-50,2458914.0,70.0,-50,5,1\n,,,,,,2458914.5,70.5,-50,6,1\n"
    )
    (tmp_path / "odv.txt").write_text(text.replace(",", "\t"))
    tracks = open_tracks(tmp_path / "odv.txt")
    assert np.datetime_as_string(tracks.time, "h").tolist() == ["2020-03-05T00", "2020-03-05T12"]
    assert tracks.lon.values.tolist() == [70, 70.5]


def test_packed_nccsv(tmp_path):
    (tmp_path / "a.nccsv").write_text(
        "*GLOBAL*,Conventions,NCCSV-1.2\nship,*SCALAR*,Aurora\nship,cf_role,trajectory_id\nsst,*DATA_TYPE*,short\n"
        "sst,scale_factor,0.01f\nsst,_FillValue,32767s\nsst,valid_max,2000s\n*END_METADATA*\ntime,lon,lat,sst\n"
        "2020-01-01,70,-50,550\n2020-01-02,70,-50,32767\n2020-01-03,70,-50,2500\n*END_DATA*\n"
    )
    tracks = open_tracks(tmp_path / "a.nccsv")
    assert (tracks.sst.item(), tracks.track.item()) == (5.5, "Aurora")


def test_gpx_has_a_track_for_each_and_passes_over_the_air_and_the_sea_floor(tmp_path):
    trips = "".join(
        f'<trk><name>{name}</name><trkseg><trkpt lat="-43" lon="148"><time>2020-01-01T00:00:00Z</time><extensions>'
        f"<g:TrackPointExtension><g:atemp>25</g:atemp><g:wtemp>{water}</g:wtemp><g:depth>80</g:depth>"
        "</g:TrackPointExtension></extensions></trkpt></trkseg></trk>"
        for name, water in (("east", 14), ("west", 15))
    )
    (tmp_path / "a.gpx").write_text(
        f'<gpx version="1.1" xmlns="http://www.topografix.com/GPX/1/1" xmlns:g="urn:g">{trips}</gpx>'
    )
    tracks = open_tracks(tmp_path / "a.gpx")
    assert (tracks.sst.values.tolist(), tracks.track.values.tolist()) == ([14, 15], ["a: east", "a: west"])
