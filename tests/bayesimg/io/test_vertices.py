"""Values on vertices stay with their own surface and hemisphere."""

import nibabel as nib
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.spatial import ConvexHull

import bayesimg as bi
from bayesimg.geometry.images import stack_of
from bayesimg.io import maps

RNG = np.random.default_rng(0)
POINTS = RNG.normal(size=(60, 3)).astype("f4")
POINTS /= np.linalg.norm(POINTS, axis=1, keepdims=True)
TRIANGLES = ConvexHull(POINTS).simplices.astype("i4")
DATA = RNG.normal(2.5, 0.3, (4, 60)).astype("f4")
KEY = "AnatomicalStructurePrimary"


def gifti(path, arrays, intent="none", on_file=None, on_array=None):
    meta = {KEY: on_array} if on_array else None
    darrays = [nib.gifti.GiftiDataArray(values, intent, meta=meta) for values in arrays]
    image = nib.GiftiImage(darrays=darrays)
    image.meta.update({KEY: on_file} if on_file else {})
    nib.save(image, path)
    return path


def surface(path, structure=None):
    image = nib.load(gifti(path, [POINTS], "pointset", on_array=structure))
    image.add_gifti_data_array(nib.gifti.GiftiDataArray(TRIANGLES, "triangle"))
    nib.save(image, path)
    return path


@pytest.mark.parametrize(
    "shape", [(642, 1, 1), (1, 642, 1), (27307, 1, 6), (1707, 1, 6), (13654, 3, 1), (19001, 1, 7)]
)
@pytest.mark.parametrize("kind", [nib.Nifti1Image, nib.MGHImage])
def test_vertices_need_a_surface(kind, shape):
    with pytest.raises(bi.InputError, match=r"values on vertices.*--surface"):
        bi.load_images(kind(np.ones((*shape, 2), "f4"), np.eye(4)))


def test_freesurfer_files_whatever_their_affine_or_folding(tmp_path):
    nib.freesurfer.write_geometry(tmp_path / "lh.white", POINTS, TRIANGLES)
    names = ["lh.a.mgh", "lh.b.mgz", "lh.c.nii", "lh.thickness"]
    nib.save(nib.MGHImage(DATA[0, :, None, None], np.eye(4)), tmp_path / names[0])
    nib.save(nib.MGHImage(DATA[1, :, None, None], np.diag([2, 2, 2, 1])), tmp_path / names[1])
    nib.save(nib.Nifti1Image(DATA[2].reshape(20, 1, 3, order="F"), None), tmp_path / names[2])
    nib.freesurfer.write_morph_data(tmp_path / names[3], DATA[3])
    rows = "".join(f"{vertex} 0 0 0 0\n" for vertex in range(10, 60))
    (tmp_path / "lh.cortex.label").write_text("#!ascii label\n50\n" + rows)
    files = [tmp_path / name for name in names]
    images = bi.load_images(files, tmp_path / "lh.cortex.label", surface=tmp_path / "lh.white")
    assert_array_equal(images.values, DATA[:, 10:])
    maps.write(tmp_path, "map", DATA[0], stack_of(images).domain.placement)
    assert nib.load(tmp_path / "map.func.gii").meta[KEY] == "CortexLeft"


@pytest.mark.parametrize(
    ("name", "meta"),
    [
        ("a.gii", {"on_file": "CortexLeft"}),
        ("a.gii", {"on_array": "CortexLeft"}),
        ("lh.thickness.gii", {}),
        ("s1_lh_thickness.gii", {}),
        ("sub-rh_hemi-L_thickness.shape.gii", {}),
        ("100307.L.thickness.gii", {}),
        ("lh/s1.gii", {}),
    ],
)
def test_hemispheres_are_not_mixed(tmp_path, name, meta):
    (tmp_path / "lh").mkdir()
    left = gifti(tmp_path / name, DATA[:1], **meta)
    right = gifti(tmp_path / "rh.b.gii", [np.ones(60, "f4")])
    plain = surface(tmp_path / "plain.gii")
    for source, mask, onto in [
        (left, None, surface(tmp_path / "s.gii", "CortexRight")),
        (left, None, surface(tmp_path / "hemi-R.surf.gii")),
        (left, right, plain),
        ([left, right], None, plain),
    ]:
        with pytest.raises(bi.InputError, match=r"of the left but .* of the right hemisphere"):
            bi.load_images(source, mask, surface=onto)
    images = bi.load_images(left, surface=surface(tmp_path / "s.gii", "CortexLeft"))
    maps.write(tmp_path, "map", DATA[0], stack_of(images).domain.placement)
    assert nib.load(tmp_path / "map.func.gii").meta[KEY] == "CortexLeft"


def test_names_that_need_not_mean_the_hemisphere(tmp_path):
    onto = surface(tmp_path / "pial_left.gii")
    with pytest.warns(bi.BayesimgWarning, match="By their names"):
        bi.load_images(gifti(tmp_path / "tap_right.gii", DATA), surface=onto)
    for name in ("rh.thickness.fsaverage_sym.gii", "hemi-L_task-right.gii", "bright_rhyme.gii"):
        assert len(bi.load_images(gifti(tmp_path / name, DATA), surface=onto)) == 4


def test_series_vectors_and_labels(tmp_path):
    onto = POINTS, TRIANGLES
    for arrays in (DATA, [DATA.T]):
        path = gifti(tmp_path / "a.gii", arrays, "time series")
        assert_array_equal(bi.load_images(path, surface=onto).values, DATA)
    with pytest.raises(bi.InputError, match="not subjects"):
        bi.load_images(gifti(tmp_path / "v.gii", [POINTS], "vector"), surface=onto)

    keys = np.arange(60, dtype="i4") % 4
    atlas = nib.load(gifti(tmp_path / "atlas.gii", [keys], "label"))
    for key, name in enumerate(["???", "Medial_wall", "insula", "cuneus"]):
        region = nib.gifti.GiftiLabel(key)
        region.label = name
        atlas.labeltable.labels.append(region)
    assert_array_equal(bi.load_images(path, atlas, surface=onto).mask, keys > 1)
    with pytest.warns(bi.BayesimgWarning, match="labels of regions"):
        bi.load_images(atlas, surface=onto)
