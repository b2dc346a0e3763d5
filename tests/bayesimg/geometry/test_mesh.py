import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

import bayesimg as bi

SQUARE = np.array([[0, 0], [1, 0], [1, 1], [0, 1.0]])


def region(mesh):
    return shapely.union_all(shapely.polygons(mesh.vertices[mesh.triangles]))


@given(st.integers(0, 10**6), st.floats(1.5, 5), st.floats(-0.7, 0.7), st.floats(0.4, 2.5))
def test_random_masks_are_covered_by_good_triangles(seed, blur, threshold, aspect):
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(36, 30)), blur)
    mask = field - field.mean() > threshold * field.std()
    mesh = bi.Mesh.from_mask(mask, spacing=(aspect, -1), origin=(5, 7))
    pixels = np.argwhere(mask) * (aspect, -1) + (5, 7)
    assert shapely.intersects_xy(region(mesh), *pixels.T).all()
    assert mesh.angles.min() > 20

    # Islands that do not even touch at a corner are never joined.
    islands = ndimage.label(mask, np.ones((3, 3)))[0][mask]
    for part in shapely.get_parts(region(mesh)):
        assert len(set(islands[shapely.intersects_xy(part, *pixels.T)])) == 1


@pytest.mark.parametrize("gap", [1, 2, 6])
def test_a_horseshoe_stays_open(gap):
    mask = np.ones((60, 30 + gap), dtype=bool)
    mask[15:, 15 : 15 + gap] = False
    mesh = bi.Mesh.from_mask(mask)
    middle = 14.5 + gap / 2
    assert not region(mesh).intersects(shapely.LineString([(15 + gap + 2, middle), (70, middle)]))
    assert mesh.contains(np.argwhere(mask)).all()


def test_holes_are_kept_and_pinholes_are_not():
    x, y = np.mgrid[:50, :50]
    mask = np.hypot(x - 20, y - 20) > 5
    mask[40, 40] = False
    assert bi.Mesh.from_mask(mask).contains([[20, 20], [40, 40]]).tolist() == [False, True]


@pytest.mark.parametrize("shape", [(1, 1), (1, 30), (2, 2)])
def test_thin_masks(shape):
    mesh = bi.Mesh.from_mask(np.ones(shape))
    assert mesh.contains(np.argwhere(np.ones(shape))).all()
    assert mesh.angles.min() > 20


@pytest.mark.parametrize("size", [30, 90])
def test_the_number_of_triangles_follows_the_rule(size):
    x, y = np.mgrid[-1 : 1 : size * 1j, -1 : 1 : size * 1j]
    mask = np.hypot(x, y) < 1
    rule = min(2 * 100 ** (1 / 12) * np.sqrt(mask.sum()), mask.sum() / 10)
    mesh = bi.Mesh.from_mask(mask)
    assert 0.85 * rule <= len(mesh.triangles) <= rule
    assert np.bincount(mesh.locate(np.argwhere(mask)), minlength=len(mesh.triangles)).min() >= 3


def test_a_plain_polygon_is_kept_exactly():
    mesh = bi.Mesh.from_polygon(SQUARE[::-1], [SQUARE / 4 + 0.3], n_triangles=60)
    assert mesh.areas.sum() == pytest.approx(15 / 16)
    assert mesh.angles.min() > 20


def test_a_detailed_polygon_is_covered_by_few_triangles():
    ring = shapely.Point(0, 0).buffer(1, quad_segs=100) - shapely.Point(0, 0).buffer(0.4)
    mesh = bi.Mesh.from_polygon(ring, n_triangles=60)
    assert len(mesh.triangles) <= 70
    assert region(mesh).covers(ring)
    assert not mesh.contains([[0, 0]])[0]


def test_a_needle_in_a_polygon_does_not_multiply_triangles():
    mesh = bi.Mesh.from_polygon([[0, 0], [10, 0], [10, 1]], n_triangles=30)
    assert len(mesh.triangles) <= 45


def test_either_orientation_is_accepted():
    mesh = bi.Mesh(SQUARE, [[0, 1, 2], [0, 3, 2]])
    np.testing.assert_allclose(mesh.areas, 0.5)


@pytest.mark.parametrize(
    ("extra", "triangles", "message"),
    [
        ([], [[1, 2, 3], [1, 3, 4]], "subtract 1"),
        ([], [[0, 1, 2.5]], "numbered 0 to 3"),
        ([], [[0, 1, 1]], "no area"),
        ([], [[0, 1]], "shape"),
        ([], [[0, 1, 2], [2, 1, 0]], "overlap"),
        ([], [[0, 1, 2], [0, 1, 3]], "overlap"),
        ([[0.5, 0.5]], [[0, 1, 2], [0, 4, 3], [4, 2, 3]], "Vertex 4 lies on triangle 0"),
        ([[0, 0]], [[0, 1, 2], [4, 2, 3]], "repeated vertices"),
        ([[np.nan, 0]], [[0, 1, 2]], "Row 4"),
    ],
)
def test_bad_meshes_are_refused(extra, triangles, message):
    with pytest.raises(bi.InputError, match=message):
        bi.Mesh([*SQUARE, *extra], triangles)


def test_bad_outlines_are_refused():
    with pytest.raises(bi.InputError, match="empty"):
        bi.Mesh.from_mask(np.zeros((4, 4)))
    with pytest.raises(bi.InputError, match="Self-intersection"):
        bi.Mesh.from_polygon(SQUARE[[0, 2, 1, 3]])
    with pytest.raises(bi.InputError, match="Hole 0"):
        bi.Mesh.from_polygon(SQUARE, [SQUARE + 0.5])


def test_the_published_meshes_are_valid(shared):
    meshes = np.load(shared / "reference/meshes.npz")
    mesh = bi.Mesh(meshes["slice5_vertices"], meshes["slice5_triangles"])
    assert mesh.contains(np.argwhere(np.ones((95, 79))) + 1).sum() == 3476
