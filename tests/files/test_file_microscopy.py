"""OME and ImageJ stacks: their axes, their order and their lookup tables."""

import numpy as np
import pytest
import tifffile

from sklearn_fbs._files import load_image

ELSEWHERE = '<UUID FileName="other.tif">urn:uuid:2</UUID>'
HERE = '<UUID FileName="renamed.tif">urn:uuid:1</UUID>'


def ome_image(planes, n_slices=3):
    """An image of 2 channels, from the (page, channel, slice, file) of each plane."""
    data = "".join(
        f'<TiffData IFD="{page}" FirstC="{c}" FirstZ="{z}">{file}</TiffData>'
        for page, c, z, file in planes
    )
    return (
        f'<Image><Pixels DimensionOrder="XYCZT" Type="uint8" SizeX="7" SizeY="6" '
        f'SizeC="2" SizeZ="{n_slices}" SizeT="1">{data}</Pixels></Image>'
    )


def write_ome(path, pages, body):
    xml = (
        f'<?xml version="1.0"?><OME UUID="urn:uuid:1" '
        f'xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06">{body}</OME>'
    )
    tifffile.imwrite(
        path, pages, photometric="minisblack", description=xml, metadata=None
    )


def in_order(file="", first=0):
    return [(first + page, page % 2, page // 2, file) for page in range(6)]


@pytest.mark.parametrize(
    ("axes", "options"),
    [
        ("ZCYX", {"imagej": True}),
        ("ZCYX", {"ome": True}),
        ("CZYX", {"ome": True}),
        ("TCZYX", {"ome": True}),
        ("CYX", {}),
        ("YXC", {}),
    ],
)
def test_channels_come_last(path, check, noise, axes, options):
    stack = noise(*(2, 8, 5, 6, 7)[-len(axes) :])
    tifffile.imwrite(path, stack, metadata={"axes": axes}, **options)
    expected = np.moveaxis(stack, axes.index("C"), -1)
    check(expected, has_channels=True, has_alpha=False, are_colors=False)


@pytest.mark.parametrize("shape", [(1, 1), (6, 7), (6, 7, 3)])
def test_ome_file_of_one_plane(path, check, noise, shape):
    tifffile.imwrite(path, image := noise(*shape), ome=True)
    check(image, are_colors=True, doubted_format=None)


def test_rgb_channels_are_joined(path, check, noise):
    stack = noise(5, 2, 6, 7, 3)
    tifffile.imwrite(path, stack, ome=True, metadata={"axes": "ZCYXS"})
    check(np.concatenate([stack[:, 0], stack[:, 1]], axis=-1), are_colors=False)


@pytest.mark.parametrize(
    ("n_pages", "options", "metadata"),
    [
        (20, {"ome": True}, {"Channel": {"Name": [f"CD{n}" for n in range(20)]}}),
        (20, {"ome": True}, {"Creator": "A microscope"}),
        (20, {"imagej": True}, {"ImageJ": "1.54f", "mode": "grayscale"}),
        (9, {"imagej": True}, {"LUTs": [np.zeros((3, 256), "u1")] * 9}),
        (2, {"imagej": True}, {"mode": "composite"}),
    ],
)
def test_stack_of_channels(path, check, noise, n_pages, options, metadata):
    stack = noise(n_pages, 6, 7)
    tifffile.imwrite(path, stack, metadata={"axes": "CYX", **metadata}, **options)
    check(np.moveaxis(stack, 0, -1), has_channels=True, are_colors=False)


@pytest.mark.parametrize(
    ("flavor", "metadata"),
    [("ome", {}), ("imagej", {}), ("imagej", {"mode": "composite"})],
)
def test_tifffiles_default_label_proves_nothing(path, check, noise, flavor, metadata):
    volume = noise(32, 6, 7)
    tifffile.imwrite(path, volume, metadata=metadata, **{flavor: True})
    check(volume, has_channels=False, doubted_format=flavor)


@pytest.mark.parametrize("ome", [True, False])
def test_two_hyperstacks_are_refused(path, noise, ome):
    with tifffile.TiffWriter(path, ome=ome) as writer:
        for stack in noise(2, 5, 2, 6, 7):
            writer.write(stack, metadata={"axes": "ZCYX"})
    with pytest.raises(ValueError, match="several images"):
        load_image(path)


@pytest.mark.parametrize("file", ["", HERE])
def test_planes_follow_the_xml(path, check, noise, file):
    pages, order = noise(6, 6, 7), [4, 0, 5, 2, 1, 3]
    planes = [(order[page], *rest) for page, *rest in in_order(file)]
    write_ome(path, pages, ome_image(planes))
    check(np.moveaxis(pages[order].reshape(3, 2, 6, 7), 1, -1))


def test_file_of_a_set_gives_its_own_planes(path, check, noise):
    pages = noise(6, 6, 7)
    write_ome(path.with_name("other.tif"), ~pages, "")
    channels = [(z, c, z, [ELSEWHERE, HERE][c]) for z in range(3) for c in range(2)]
    write_ome(path, pages[:3], ome_image(channels))
    check(pages[:3], has_channels=False, doubted_format=None)
    write_ome(path, pages, ome_image(in_order(ELSEWHERE)) + ome_image(in_order(HERE)))
    check(np.moveaxis(pages.reshape(3, 2, 6, 7), 1, -1), has_channels=True)
    write_ome(path, pages[0], ome_image([(0, 0, 0, ELSEWHERE), (0, 1, 0, HERE)], 1))
    check(pages[0], has_channels=False)
    write_ome(path, pages, '<BinaryOnly MetadataFile="a.companion.ome"/>')
    check(pages, doubted_format="ome")


@pytest.mark.parametrize(("n_pages", "cause"), [(4, "truncated"), (8, "several")])
def test_pages_that_the_xml_miscounts(path, noise, n_pages, cause):
    write_ome(path, noise(n_pages, 6, 7), ome_image(in_order()))
    with pytest.raises(ValueError, match=cause):
        load_image(path)


@pytest.mark.parametrize("flavor", ["imagej", "ome"])
@pytest.mark.parametrize("inverting", [False, True])
def test_lookup_table_is_for_display_only(path, check, noise, flavor, inverting):
    image = noise(6, 7)
    tifffile.imwrite(path, image, colormap=noise(3, 256, dtype="u2"), **{flavor: True})
    with tifffile.TiffFile(path, mode="r+") as tiff:
        tiff.pages[0].tags["PhotometricInterpretation"].overwrite(0 if inverting else 3)
    check(image, has_channels=False)
