"""Which files a run takes, and how it speaks of those that it cannot read."""

import re
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

import napari_histeq as nh
from tests.files import kinds
from tests.files.command import histeq
from tests.files.kinds import GREY8, GREY16
from tests.pictures import twelve_bit


def written(folder):
    return sorted(path.relative_to(folder).as_posix() for path in Path(folder).rglob("*.tif"))


def test_files_that_are_passed_over_are_named():
    Path("raw").mkdir()
    for name in ("a.oib", "b.gif", ".hidden"):
        Path("raw", name).write_bytes(b"?")
    assert "It has b.gif, a.oib. Convert" in histeq("he raw -o out", 2)
    tifffile.imwrite("raw/c.tif", GREY16)
    for argument in ("raw", "raw/*"):
        assert "are not read: b.gif, a.oib." in histeq(f"he {argument} -o out --overwrite")


def test_a_tree_is_mirrored_where_names_repeat():
    for number, name in enumerate(("a/x.tif", "b/c/y.tif")):
        Path("tree", name).parent.mkdir(parents=True)
        tifffile.imwrite(f"tree/{name}", GREY16 >> number)
    histeq("he tree/**/*.tif -o flat")
    assert written("flat") == ["x.tif", "y.tif"]
    tifffile.imwrite("tree/b/x.tif", GREY16 >> 5)
    for _ in range(2):  # the second run does not take the first one's results for inputs
        histeq("he tree/**/*.tif -o tree/out --skip-existing")
        assert written("tree/out") == ["a/x.tif", "b/c/y.tif", "b/x.tif"]
    np.testing.assert_array_equal(tifffile.imread("tree/out/b/x.tif"), nh.he(GREY16 >> 5))


def _png(path):
    Image.fromarray(GREY8).save(path)


def _compressed(path):
    tifffile.imwrite(path, twelve_bit(5, 40, 50), compression="zlib")


@pytest.mark.parametrize(
    ("name", "build"),
    [
        ("in.tif", _compressed),
        ("in.ome.tif", kinds.acquisition),
        ("in.lsm", lambda path: kinds.lsm(path, GREY16[None])),
        ("in.png", _png),
        ("in.zarr/0/0.0", lambda _: kinds.ome_zarr("in.zarr", GREY16, "yx")),
    ],
)
def test_damage_is_told_in_our_own_words(name, build):
    build(name)
    whole, rng = Path(name).read_bytes(), np.random.default_rng(0)
    causes = []
    for start in [0, 4, *rng.integers(8, 300, 12), *rng.integers(0, len(whole), 3)]:
        Path(name).write_bytes(whole[:start] + rng.bytes(8) + whole[start + 8 :])
        said = histeq(f"brighten {Path(name).parts[0]} -o out.tif --offset 0 --overwrite", None)
        causes += re.findall(r"^in[.\w]+: (.*)", said, re.MULTILINE)
    assert causes
    assert [each for each in causes if not re.fullmatch(r"(It|Its|A part) [^<>]*[.?]", each)] == []


def test_an_unknown_compression_is_named():
    _compressed("in.tif")
    kinds.retag("in.tif", Compression=32809)
    assert "compression, THUNDERSCAN, is not supported" in histeq("he in.tif -o out.tif", 1)
