import numpy as np
import pandas as pd
import pytest
import xarray as xr
from map_samples import DATELINE, GREENWICH, ocean, sample_map, soda
from matplotlib.collections import LineCollection, QuadMesh
from matplotlib.contour import ContourSet

from sstpref.errors import InputError
from sstpref.workflows.compare.scoring import compare
from sstpref.workflows.plot.figure import save_figure
from sstpref.workflows.plot.maps import plot


def tracks(west=178.0):
    lon = (west + np.arange(5.0) + 180) % 360 - 180
    columns = {"lon": lon, "lat": -50 + lon * 0, "sst": np.arange(5.0), "time": pd.date_range("2020-01-30", periods=5)}
    return xr.Dataset({name: ("obs", values) for name, values in columns.items()})


def drawn(ax, kind):
    return [item for item in ax.collections if isinstance(item, kind)]


def titles(figure):
    return [ax.get_title("left") for ax in figure.axes]


def test_a_map_has_units_a_coast_and_a_true_aspect():
    figure = plot(sample_map())
    assert titles(figure) == [
        "(a) Temperature, 6 m, 2020-01 to 2020-02",
        "(b) Standard error",
        "(c) Preferential correction",
    ]
    ax = figure.axes[0]
    assert ax.get_aspect() == pytest.approx(1 / np.cos(np.radians(50)))
    assert drawn(ax, QuadMesh)[0].colorbar.ax.get_ylabel() == "°C"
    assert drawn(ax, ContourSet)[0].get_paths()[0].contains_point((69.2, -49.3))
    assert drawn(figure.axes[2], QuadMesh)[0].get_clim() == (-1, 1)


@pytest.mark.parametrize(("bbox", "west"), [(DATELINE, 178), (GREENWICH, -2)])
def test_maps_and_tracks_are_whole_across_a_seam(bbox, west):
    ax = plot(sample_map(bbox), tracks=tracks(west), layer="sst").axes[0]
    assert ax.get_xlim() == pytest.approx((west - 6, west + 10))
    assert drawn(ax, LineCollection)[0].get_segments()[0][:, 0].tolist() == list(range(west, west + 5))
    assert drawn(ax, QuadMesh)[0].get_array()[0, 0] == pytest.approx(ocean(west - 5.75, -53.75))


def test_each_month_has_its_own_tracks():
    figure = plot(sample_map(DATELINE, "50km", series=True), tracks=tracks())
    assert [len(drawn(ax, LineCollection)[0].get_segments()[0]) for ax in figure.axes] == [3, 3]
    assert titles(figure)[1].endswith("2020-02") and figure.axes[0].get_xlabel() == "Easting (km)"


def test_a_comparison_shows_both_models():
    figure = plot(compare(sample_map(months=1), soda()))
    assert titles(figure)[1:3] == ["(b) Reference, 2020-01", "(c) Map − reference"]
    assert figure.axes[3].get_legend().get_texts()[1].get_text() == "ignorable: bias +1.00, RMSE 1.00"


def test_tracks_and_a_title_that_is_not_mathematics(tmp_path):
    figure = plot(tracks(), title=r"$\nonsense$")
    assert titles(figure) == ["5 readings, 2020-01-30 to 2020-02-03"]
    assert np.ptp(figure.axes[0].get_xlim()) < 5
    assert save_figure(figure, tmp_path / "a.pdf").read_bytes().startswith(b"%PDF")
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_refusals(tmp_path):
    with pytest.raises(InputError, match="sst_variance"):
        plot(sample_map(), layer="salinity")
    with pytest.raises(InputError, match="limit"):
        plot(sample_map(series=True, months=40))
    with pytest.raises(InputError, match=".png"):
        save_figure(plot(tracks()), tmp_path / "a.docx")
