"""GeoTIFFs, as GDAL writes them."""

import rasterio
from rasterio.transform import Affine

NORTH_UP = Affine(2, 0, 500_000, 0, -3, 5_000_000)
ROTATED = Affine(1.6, 1.8, 500_000, 1.2, -2.4, 5_000_000)


def save_geotiff(path, pixels, transform=NORTH_UP, crs=32632, point=False, **options):
    bands = pixels.reshape(-1, *pixels.shape[-2:])
    count, height, width = bands.shape
    crs = f"EPSG:{crs}" if isinstance(crs, int) else crs
    with rasterio.open(
        path, "w", "GTiff", width, height, count, crs, transform, bands.dtype, **options
    ) as target:
        target.update_tags(AREA_OR_POINT="Point" if point else "Area")
        target.write(bands)
    return path
