"""What a lazy result reads, keeps and schedules."""

import os
import signal
import time

import dask.array as da
import numpy as np
import pytest
import zarr
from dask.callbacks import Callback
from distributed import Client, LocalCluster

import napari_histeq as nh
from tests.pictures import twelve_bit
from tests.stores import CountingStore


def sliding(image, **settings):
    return nh.clahe(image, 33, mode="sliding", **settings)


@pytest.mark.parametrize(
    ("call", "passes"),
    [
        (nh.he, 3),
        (nh.clahe, 3),
        (sliding, 3),
        (nh.stretch, 3),
        (nh.align_mean, 3),
        (nh.mean_filter, 2),
        (nh.auto_enhance, 5),
        (lambda x: nh.brighten(x, 1), 1),
    ],
)
def test_nothing_is_read_until_asked_and_then_a_few_times(call, passes):
    store = CountingStore(twelve_bit(512, 512), (64, 64))
    result = call(store)
    assert not store.log
    result.compute()
    assert set(store.reads.values()) == {passes}


@pytest.mark.parametrize("call", [nh.clahe, sliding])
def test_with_a_range_one_plane_reads_one_plane(call):
    store = CountingStore(twelve_bit(20, 256, 256), (1, 128, 128))
    call(store, in_range=(0, 4095))[7].compute()
    assert {index[0] for index in store.reads} == {7}


@pytest.mark.parametrize("settings", [{}, {"mode": "sliding"}, {"nbins": 4096}])
def test_with_a_range_a_region_reads_its_neighbours(settings):
    store = CountingStore(twelve_bit(1280, 1280), (128, 128))
    nh.clahe(store, 64, in_range=(0, 4095), **settings)[640:700, 640:700].compute()
    assert set(store.reads) == {(y, x) for y in (4, 5, 6) for x in (4, 5, 6)}


@pytest.mark.parametrize("settings", [{"tiles": 3}, {"kernel_size": 8}, {"mode": "sliding"}])
def test_the_graph_grows_with_the_chunks(settings):
    for side in (640, 2560):
        result = nh.clahe(da.ones((side, side), chunks=64, dtype="u2"), **settings)
        edges = sum(len(task.dependencies) for task in dict(result.dask).values())
        assert edges < 20 * (side // 64) ** 2


@pytest.mark.parametrize("call", [nh.he, nh.clahe, nh.auto_enhance])
def test_chunks_are_not_kept_between_passes(call):
    held = []

    def note(key, result, graph, state, worker):
        values = state["cache"].values()
        held.append(sum(isinstance(each, np.ndarray) and each.size >= 128**2 for each in values))

    image = da.random.default_rng(0).integers(0, 4096, (1280, 1280), chunks=128, dtype="u2") + 1
    with Callback(posttask=note):
        call(image).sum().compute(scheduler="sync")
    assert max(held) < 5


def test_every_setting_is_in_the_name():
    image = da.ones((64, 64))
    names = [
        nh.clahe(image, **each).name for each in ({}, {}, {"strength": 0.5}, {"mask": np.eye(64)})
    ]
    assert names[0] == names[1]
    assert len(set(names)) == 3


def slowly(block):
    time.sleep(0.02)
    return block


@pytest.mark.filterwarnings("ignore")  # distributed warns of the lost worker
def test_a_cluster_gives_the_same_pixels_even_if_a_worker_dies(tmp_path):
    image = twelve_bit(2, 500, 600)
    stored = zarr.create_array(tmp_path / "in.zarr", data=image, chunks=(1, 100, 100))
    calls = (nh.clahe, sliding, nh.auto_enhance)
    expected = [call(image) for call in calls]
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        for call, pixels in zip(calls, expected, strict=True):
            np.testing.assert_array_equal(call(stored).compute(), pixels)
        np.testing.assert_array_equal(
            nh.clahe(da.from_zarr(stored).persist()).compute(), expected[0]
        )
        np.testing.assert_array_equal(nh.histogram(stored).counts, nh.histogram(image).counts)
        address, pid = next(iter(client.run(os.getpid).items()))
        future = client.compute(nh.clahe(da.from_zarr(stored).map_blocks(slowly)))
        while not any("count" in str(key) for key in client.has_what()[address]):
            assert not future.done()
            time.sleep(0.01)
        os.kill(pid, getattr(signal, "SIGKILL", signal.SIGTERM))
        assert not future.done()
        np.testing.assert_array_equal(future.result(200), expected[0])
