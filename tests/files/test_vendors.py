"""Zeiss CZI, Nikon ND2, Leica LIF, MRC and BMP."""

import sys
from contextlib import nullcontext
from pathlib import Path
from types import SimpleNamespace as Record

import mrcfile
import nd2
import numpy as np
import pytest
from nd2.structures import Color
from PIL import Image

import napari_histeq as nh
from napari_histeq._files.picture import Channel, Spacing
from tests.files import vendor_files
from tests.files.command import as_read, copied, histeq, opened
from tests.pictures import colours, twelve_bit


def micrometres(**sizes):
    return {axis: Spacing(size, "micrometer") for axis, size in sizes.items()}


@pytest.mark.parametrize("zstd", [False, True])
def test_czi_scenes_of_tiles_with_a_pyramid(zstd):
    scenes, blocks = twelve_bit(2, 2, 40, 60), []
    for s, c, m in np.ndindex(2, 2, 2):
        starts = {"X": 500 * s + 25 * m - 9, "C": c, "S": s, "M": m}
        blocks.append((scenes[s, c, :, 25 * m : 25 * m + 35], starts, 1))
    blocks.append((scenes[0, 0, ::2, ::2], {"X": -9, "C": 0, "S": 0, "M": 0}, 2))
    vendor_files.czi("in.czi", blocks, zstd=zstd)
    histeq("he in.czi -o out")
    results = opened("out/in.ome.tif")
    assert [(each.name, each.axes) for each in results] == [("left", "CYX"), ("right", "CYX")]
    for result, scene in zip(results, scenes, strict=True):
        np.testing.assert_array_equal(result.array, nh.he(scene, channel_axis=0))
        assert result.channels == (Channel("DAPI", (0, 0, 255)), Channel("GFP", (0, 255, 0)))
        assert result.spacing == micrometres(X=0.25, Y=0.25)


def test_a_czi_that_lacks_planes_says_so():
    planes = twelve_bit(2, 40, 60)
    vendor_files.czi("in.czi", [(planes[n], {"C": n, "T": n}, 1) for n in range(2)])
    assert "never recorded" in copied("in.czi", "out.tif")
    np.testing.assert_array_equal(np.asarray(opened("out.tif")[0].array)[[0, 1], [0, 1]], planes)


def test_a_czi_s_rgb_and_grey_channels_are_series():
    colour, grey = twelve_bit(40, 60, 3), twelve_bit(40, 60)
    vendor_files.czi("in.czi", [(colour[..., ::-1], {"C": 0}, 1), (grey, {"C": 1}, 1)])
    first, second = opened("in.czi")
    np.testing.assert_array_equal(first.array, colour)
    np.testing.assert_array_equal(second.array, grey)
    assert (second.name[-9:], second.channels[0].name) == ("Channel 1", "GFP")


def test_lif_series_and_a_vertical_section():
    volume, tiles = colours(3, 2, 40, 50), colours(2, 2, 30, 30)
    series = [
        ("volume", volume, (1, 2, 3)),
        ("section", volume, (1, 3, 2)),
        ("tiles", tiles, (1, 2, 10)),
    ]
    vendor_files.lif("in.lif", series)
    assert "vertical sections" in copied("in.lif", "out.ome.tif")
    first, second, *positions = opened("out.ome.tif")
    np.testing.assert_array_equal([first.array, second.array], [volume, volume])
    np.testing.assert_array_equal([each.array for each in positions], tiles)
    assert (first.name, first.axes, first.spacing) == (
        "volume",
        "ZCYX",
        micrometres(X=0.1, Y=0.2, Z=0.3),
    )
    assert (second.axes, second.spacing) == ("ZCYX", micrometres(X=0.1, Y=0.3, Z=0.2))
    assert first.channels == (Channel("dye 0", (0, 255, 0)), Channel("dye 1"))


def test_nd2_through_a_stand_in_for_its_library(monkeypatch):
    """No library writes the format."""
    pixels, volume = twelve_bit(3, 2, 2, 40, 50), Record(axesCalibrated=(True, True, False))
    channels = [
        Record(channel=Record(name=name, color=Color(9, 200, 0)), volume=volume) for name in "ab"
    ]
    file = Record(
        sizes=dict(zip("TPCYX", pixels.shape, strict=True)),
        dtype=pixels.dtype,
        read_frame=pixels.reshape(6, 2, 40, 50).__getitem__,
        events=lambda: [{"T Index": n // 2, "Time [s]": n // 2 / 4 + n % 2 / 8} for n in range(6)],
        voxel_size=lambda: (0.5, 0.25, 1.0),
        metadata=Record(channels=channels),
        experiment=[
            Record(type="TimeLoop", parameters=Record(periodMs=0, periodDiff=Record(avg=0))),
            Record(
                type="XYPosLoop", parameters=Record(points=[Record(name="A1"), Record(name=None)])
            ),
        ],
    )
    monkeypatch.setattr(nd2, "ND2File", lambda path: nullcontext(file))
    Path("in.nd2").write_bytes(bytes(99))
    copied("in.nd2", "out.ome.tif")
    results = opened("out.ome.tif")
    assert [(each.name, each.axes) for each in results] == [("A1", "TCYX"), ("Position 1", "TCYX")]
    np.testing.assert_array_equal([each.array for each in results], pixels.swapaxes(0, 1))
    assert results[0].spacing == micrometres(X=0.5, Y=0.25) | {"T": Spacing(250, "millisecond")}
    assert results[0].channels[1] == Channel("b", (9, 200, 0))


def test_mrc_volumes_and_movies():
    volume = twelve_bit(5, 40, 50).astype(">f4")
    mrcfile.write("in.mrc", volume, voxel_size=(1.3, 1.3, 4))
    histeq("clahe in.mrc -o out --axes ZYX")
    (result,) = opened("out/in.ome.tif")
    np.testing.assert_array_equal(result.array, nh.clahe(volume, axes=(0, 1, 2)))
    assert result.spacing == {a: Spacing(4 if a == "Z" else 1.3, "angstrom") for a in "XYZ"}
    with mrcfile.new("movie.mrcs", volume) as file:
        file.set_image_stack()
    assert "nameless axis" in copied("movie.mrcs", "out.ome.tif")
    assert opened("out.ome.tif")[0].spacing == {}


@pytest.mark.parametrize("pixels", [colours(40, 50), colours(40, 50, 3)], ids=["grey", "rgb"])
def test_bmp(pixels):
    Image.fromarray(pixels).save("in.bmp")
    np.testing.assert_array_equal(as_read("in.bmp"), pixels)
    assert opened("out.tif")[0].spacing == {}


@pytest.mark.parametrize("name", ["in.czi", "in.nd2", "in.lif", "in.mrc", "in.bmp"])
def test_a_damaged_file(name):
    Path(name).write_bytes(b"BM" + bytes(2000))
    assert f"{name}: It" in histeq(f"he {name} -o out", 1)


def test_the_remedy_for_what_is_not_read(monkeypatch):
    monkeypatch.setitem(sys.modules, "liffile", None)
    monkeypatch.delitem(sys.modules, "napari_histeq._files.vendors.lif", raising=False)
    for name, remedy in (("a.lif", 'pip install "napari-histeq[vendors]"'), ("a.oib", "bfconvert")):
        Path(name).write_bytes(b"?")
        assert remedy in histeq(f"he {name} -o out", 1)
