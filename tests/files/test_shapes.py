"""Each kind of file with each axis absent, of length 1 or longer, and as RGB or not."""

import tempfile
from contextlib import chdir, nullcontext
from pathlib import Path
from unittest import mock

import mrcfile
import numpy as np
import pytest
import tifffile
from hypothesis import example, given, settings
from hypothesis import strategies as st

import napari_histeq as nh
from tests.files import kinds, vendor_files
from tests.files.command import histeq, opened
from tests.pictures import colours

STAND_IN = mock.Mock()


def in_order(pixels, axes, wanted="TZCYXS"):
    """Return pixels with these axes, adding those that they lack."""
    pixels = np.asarray(pixels).reshape(*pixels.shape, *[1] * (len(wanted) - len(axes)))
    axes += "".join(a for a in wanted if a not in axes)
    return pixels.transpose([axes.index(a) for a in wanted])


def czi(path, pixels, axes):
    leading = axes[: axes.index("Y")]
    blocks = [
        (
            pixels[at][..., :: -1 if "S" in axes else 1],
            dict(zip(leading[::-1], at[::-1], strict=True)),
            1,
        )
        for at in np.ndindex(pixels.shape[: len(leading)])
    ]
    vendor_files.czi(path, blocks)


def lif(path, pixels, axes):
    ids = [{"X": 1, "Y": 2, "Z": 3, "T": 4}.get(a, a) for a in axes]
    vendor_files.lif(path, [("a", pixels[..., :: -1 if "S" in axes else 1], ids)])


def nd2(path, pixels, axes):
    Path(path).write_bytes(bytes(99))
    file = vendor_files.nd2(pixels[..., :: -1 if "S" in axes else 1], axes)
    STAND_IN.return_value = nullcontext(file)


def tiff(**options):
    def write(path, pixels, axes):
        photometric = "rgb" if "S" in axes else "minisblack"
        tifffile.imwrite(path, pixels, photometric=photometric, metadata={"axes": axes}, **options)

    return write


def micro_manager(path, pixels, axes):
    pixels = in_order(pixels, axes, "TZCYX")
    summary = dict(zip(("Frames", "Slices", "Channels"), pixels.shape, strict=False))
    kinds.micro_manager(path, pixels, 0, summary | {"Positions": 1})


def scanimage(path, pixels, axes):
    _, slices, channels, *_ = in_order(pixels, axes).shape
    given = {"hChannels.channelSave": f"[{';'.join('123'[:channels])}]", "hFastZ.enable": "true"}
    given |= {"hStackManager.numSlices": slices, "hStackManager.framesPerSlice": 1}
    kinds.scanimage(path, kinds.planes_of(pixels, axes), given)


def qptiff(path, pixels, axes):
    kinds.qptiff(path, kinds.planes_of(pixels, axes))


def metaseries(path, pixels, axes):
    planes = kinds.planes_of(pixels, axes)
    kinds.metaseries(path, "on", planes, "abc"[: len(planes)])


# The name, the writer, the axes in their order, and the type. A small c cannot go with RGB.
KINDS = {
    "czi": ("in.czi", czi, "TCZYXS", "u2"),
    "lif": ("in.lif", lif, "TZcYXS", "u1"),
    "nd2": ("in.nd2", nd2, "TZCYXS", "u2"),
    "mrc": ("in.mrc", lambda path, pixels, _: mrcfile.write(path, pixels), "ZYX", "f4"),
    "ome": ("in.ome.tif", tiff(compression="zlib"), "CTZYXS", "u2"),
    "imagej": ("in.tif", tiff(imagej=True), "TZCYXS", "u1"),
    "tifffile": ("in.tif", tiff(tile=(16, 16)), "ZTCYXS", "u2"),
    "bio-formats": ("in.tif", kinds.java, "TZCYXS", "u1"),
    "scifio": ("in.tif", kinds.scifio, "cZTYXS", "u1"),
    "micro-manager": ("in_MMStack.ome.tif", micro_manager, "TZCYX", "u2"),
    "ndtiff": ("in.tif", kinds.ndtiff, "TCZYX", "u2"),
    "scanimage": ("in.tif", scanimage, "TZCYX", "i2"),
    "qptiff": ("in.qptiff", qptiff, "cYXS", "u1"),
    "metaseries": ("in.tif", metaseries, "CYX", "u2"),
}


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=settings().max_examples // 25)
@given(
    lengths=st.tuples(*[st.sampled_from([2, 0, 1, 3])] * 3),
    rgb=st.booleans(),
    output=st.sampled_from(["out.tif", "out.ome.tif", "out.ome.zarr"]),
)
@example(lengths=(0, 0, 0), rgb=False, output="out.tif")
@example(lengths=(1, 1, 1), rgb=True, output="out.tif")
def test_a_file_of_any_shape_is_read_enhanced_and_written(kind, lengths, rgb, output):
    name, write, order, dtype = KINDS[kind]
    rgb = rgb and "S" in order
    sizes = dict(zip("TZC", lengths, strict=True)) | {"Y": 20, "X": 24, "S": 3 * rgb}
    axes = "".join(a for a in order.replace("c", "C" * (not rgb)) if sizes[a])
    pixels = colours(*map(sizes.get, axes)).astype(dtype)
    expected = in_order(pixels, axes)
    if rgb and expected.shape[2] > 1 and "zarr" in output:
        output = "out.ome.tif"
    with (
        tempfile.TemporaryDirectory() as folder,
        chdir(folder),
        mock.patch("nd2.ND2File", STAND_IN),
    ):
        write(name, pixels, axes)
        (source,) = opened(name)
        np.testing.assert_array_equal(in_order(source.array, source.axes), expected, strict=True)
        histeq(f"he {name} -o {output}")
        (result,) = opened(output)
        assert source.rgb == result.rgb == rgb
        letters = result.axes.replace("C", "S") if rgb and "zarr" in output else result.axes
        enhanced = nh.he(
            expected, axes=(3, 4), channel_axis=5 if rgb else 2, color="lab" if rgb else "each"
        )
        np.testing.assert_array_equal(in_order(result.array, letters), enhanced, strict=True)
        del source, result  # which closes their files
