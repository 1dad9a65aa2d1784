import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from sstpref.geometry.grading import graded_mesh
from sstpref.geometry.quadrature import tile


@given(seed=st.integers(0, 1000), count=st.integers(1, 30), phi=st.floats(0.5, 20))
def test_a_graded_mesh_is_whole_fine_at_the_data_and_exact_for_a_plane(seed, count, phi):
    random = np.random.default_rng(seed)
    points = 1e4 + random.uniform(0, 30, (count, 2))
    mesh, edge = graded_mesh(points, phi / 5, phi)
    assert mesh.areas.sum() == pytest.approx(shapely.MultiPoint(mesh.nodes).convex_hull.area)
    np.testing.assert_allclose(mesh.areas[mesh.locate(points).triangle], edge**2 * 3**0.5 / 4)

    plane, angles = mesh.nodes @ [2.0, -3.0], random.uniform(0, 7, count)
    far = points + 7.9 * phi * np.column_stack([np.cos(angles), np.sin(angles)])
    np.testing.assert_allclose(mesh.interpolation(far) @ plane, far @ [2.0, -3.0], atol=1e-6)
    np.testing.assert_allclose(
        [part @ plane for part in mesh.node_gradients], np.outer([2, -3], np.ones(mesh.size)), atol=1e-6
    )
    centred = plane - plane.mean()
    assert centred @ mesh.stiffness @ centred == pytest.approx(13 * mesh.mass.sum())
    assert mesh.locate(points + 1e4).triangle.max() == -1


def test_a_limit_on_nodes_lengthens_the_edge():
    points = np.random.default_rng(0).uniform(0, 100, (500, 2))
    mesh, edge = graded_mesh(points, 0.01, 5.0, max_nodes=2000)
    assert 1000 < mesh.size <= 2000 and edge > 2


def test_tiles_integrate_over_the_true_polygon_and_not_its_hole():
    ring = shapely.Point(0, 0).buffer(2, 256).difference(shapely.Point(0, 0).buffer(1, 256))
    centres, areas = tile(ring, 3000)
    assert areas.sum() == pytest.approx(ring.area)
    assert areas @ np.exp(-(centres**2).sum(axis=1)) == pytest.approx(np.pi * (np.exp(-1) - np.exp(-4)), rel=2e-3)
