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


def save_mosaic(folder, pixels, side, nodata=-9999, **options):
    """Save float32 tiles and a VRT of them as gdalbuildvrt does, but no empty tile."""
    sources = []
    for row in range(0, pixels.shape[0], side):
        for column in range(0, pixels.shape[1], side):
            tile = pixels[row : row + side, column : column + side]
            if (tile == nodata).all():
                continue
            name = f"tile_{row}_{column}.tif"
            x, y = NORTH_UP.c + 2 * column, NORTH_UP.f - 3 * row
            transform = Affine(2, 0, x, 0, -3, y)
            save_geotiff(folder / name, tile, transform, nodata=nodata, **options)
            size = f'xSize="{tile.shape[1]}" ySize="{tile.shape[0]}"'
            sources.append(
                f'<ComplexSource><SourceFilename relativeToVRT="1">{name}'
                f"</SourceFilename><SourceBand>1</SourceBand>"
                f'<SrcRect xOff="0" yOff="0" {size}/>'
                f'<DstRect xOff="{column}" yOff="{row}" {size}/>'
                f"<NODATA>{nodata}</NODATA></ComplexSource>"
            )
    (folder / "mosaic.vrt").write_text(
        f'<VRTDataset rasterXSize="{pixels.shape[1]}" rasterYSize="{pixels.shape[0]}">'
        f"<SRS>EPSG:32632</SRS>"
        f"<GeoTransform>{', '.join(map(str, NORTH_UP.to_gdal()))}</GeoTransform>"
        f'<VRTRasterBand dataType="Float32" band="1">'
        f"<NoDataValue>{nodata}</NoDataValue>"
        f"{''.join(sources)}</VRTRasterBand></VRTDataset>"
    )
    return folder / "mosaic.vrt"
