"""Small rasters for tests."""

import warnings

import numpy as np
import rasterio
import xarray as xr
from rasterio import Affine
from scipy import ndimage

UTM = "EPSG:32633"
GRID = Affine(30, 0, 500_000, 0, -30, 4_100_000)


def grid(step=30, east=0, south=0):
    return Affine(step, 0, GRID.c + east, 0, -step, GRID.f - south)


def write(path, image, transform=GRID, crs=UTM, driver="GTiff", then=None, **options):
    """`then` sets attributes of the open file."""
    bands = image[None] if image.ndim == 2 else image
    count, height, width = bands.shape
    layout = (width, height, count, crs, transform, bands.dtype)
    with (
        warnings.catch_warnings(action="ignore"),
        rasterio.open(path, "w", driver, *layout, **options) as file,
    ):
        file.write(bands)
        for key, value in (then or {}).items():
            setattr(file, key, value)
    return path


def labelled(image, transform=GRID, crs=None, **attrs):
    """As rioxarray gives it."""
    rows, columns = (np.arange(size) + 0.5 for size in image.shape[-2:])
    coords = {"y": transform.f + transform.e * rows, "x": transform.c + transform.a * columns}
    if crs:
        coords["spatial_ref"] = ((), 0, {"crs_wkt": rasterio.CRS.from_string(crs).to_wkt()})
    return xr.DataArray(image, coords, ("band", "y", "x")[-image.ndim :], attrs=attrs)


def spread(images):
    """The values on their grid, NaN outside the mask."""
    full = np.full((len(images), *images.mask.shape), np.nan)
    full[:, images.mask] = images.values
    return full


def smooth_field(rng, width, shape):
    """White noise through a Gaussian of standard deviation `width`, scaled to variance 1."""
    margin = int(4 * width) + 1
    image = ndimage.gaussian_filter(rng.normal(size=np.add(shape, 2 * margin)), width)
    image = image[margin:-margin, margin:-margin]
    return image / image.std()
