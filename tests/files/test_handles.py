"""Lazy arrays in other processes, and how long their files stay open."""

import gc
import multiprocessing
import pickle
from pathlib import Path

import mrcfile
import numpy as np
import psutil
import pytest
import tifffile
import zarr

import napari_histeq as nh
from napari_histeq._files import formats, images, stacks
from tests.files import kinds, vendor_files
from tests.files.command import histeq
from tests.pictures import colours

PIXELS = colours(24, 90, 100)
WRITERS = {
    "in.tif": lambda path: tifffile.imwrite(
        path, PIXELS, compression="zlib", photometric="miniswhite"
    ),
    "in.czi": lambda path: vendor_files.czi(path, [(p, {"Z": z}, 1) for z, p in enumerate(PIXELS)]),
    "in.lif": lambda path: vendor_files.lif(path, [("a", PIXELS, (3, 2, 1))]),
    "in.mrc": lambda path: mrcfile.write(path, PIXELS),
    "in.zarr": lambda path: kinds.ome_zarr(path, PIXELS, "zyx", chunks=(1, 90, 100)),
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(formats, "STREAMED_BYTES", 0)


def held():
    names = (Path(each.path) for each in psutil.Process().open_files())
    return {name.name for name in names if name.parent == Path.cwd()}


def agree_when_forked(array, expected):
    def check(seed):
        for z in np.random.default_rng(seed).permutation(len(expected)):
            np.testing.assert_array_equal(array[z], expected[z])

    workers = [
        multiprocessing.get_context("fork").Process(target=check, args=[n]) for n in range(3)
    ]
    for worker in workers:
        worker.start()
    check(9)
    for worker in workers:
        worker.join(60)
        worker.kill()
    return [worker.exitcode for worker in workers] == [0] * 3


forking = pytest.mark.skipif(not psutil.LINUX, reason="Only Linux forks safely.")


@forking
@pytest.mark.filterwarnings("ignore:.*use of fork")
@pytest.mark.parametrize("name", WRITERS)
def test_forked_workers_read_the_right_pixels(name):
    WRITERS[name](name)
    array = nh.read_layers(name)[0][0]
    assert agree_when_forked(array, np.asarray(array))


@pytest.mark.parametrize("name", WRITERS)
def test_a_pickled_result_opens_its_file_again_and_the_last_array_closes_it(name):
    WRITERS[name](name)
    array = nh.read_layers(name)[0][0]
    expected, stored = nh.clahe(np.asarray(array)), pickle.dumps(nh.clahe(array))
    gc.collect()  # of dask's graphs
    assert held() == {name} - {"in.zarr"}
    del array
    assert not held()
    np.testing.assert_array_equal(pickle.loads(stored), expected)


@pytest.mark.parametrize("compression", [None, "zlib"])
def test_a_file_that_has_changed_is_not_read_by_its_old_layout(compression):
    tifffile.imwrite("in.tif", PIXELS, compression=compression)
    array = nh.read_layers("in.tif")[0][0]
    tifffile.imwrite("in.tif", PIXELS.astype("f4"), compression=compression)
    with pytest.raises(ValueError, match="has changed since it was opened"):
        np.asarray(array[0])


@pytest.mark.parametrize("name", WRITERS)
def test_a_file_that_has_gone_is_not_read_as_blank(name):
    WRITERS[name](name)
    array = nh.read_layers(name)[0][0]
    Path(name).rename("elsewhere")
    with pytest.raises(ValueError, match="has gone since it was opened"):
        np.asarray(array[3])


def test_a_chunk_that_was_never_written_is_empty():
    WRITERS["in.zarr"]("in.zarr")
    zarr.open_array("in.zarr/0", mode="r+")[3] = 0  # which deletes that chunk
    array = np.asarray(nh.read_layers("in.zarr")[0][0])
    np.testing.assert_array_equal(array, PIXELS * (np.arange(24) != 3)[:, None, None])


def test_a_zarr_that_is_renamed_during_a_run_fails_and_leaves_no_output(monkeypatch):
    WRITERS["in.zarr"]("in.zarr")
    write = images.write

    def rename_first(*arguments, **options):
        Path("in.zarr").rename("elsewhere")
        return write(*arguments, **options)

    monkeypatch.setattr(images, "write", rename_first)
    assert "has gone" in histeq("clahe in.zarr -o out.zarr", code=1)
    assert [each.name for each in Path().iterdir()] == ["elsewhere"]


def test_a_small_file_of_a_study_is_not_read_again_once_it_has_changed():
    tifffile.imwrite("in.tif", PIXELS[0])
    (picture,) = stacks.unloaded(Path("in.tif"))
    tifffile.imwrite("in.tif", PIXELS[1].astype("u2"))
    with pytest.raises(ValueError, match="has changed since it was opened"):
        picture.array.compute()


def test_of_many_files_only_a_few_are_open():
    for number in range(12):
        WRITERS["in.lif"](f"{number}.lif")
    arrays = [nh.read_layers(f"{number}.lif")[0][0] for number in range(12)]
    np.testing.assert_array_equal([each[5] for each in arrays], [PIXELS[5]] * 12)
    assert len(held()) == 8
