"""A lazy result has the bits of the one in memory, whatever the chunks."""

import dask.array as da
import numpy as np
import pytest
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st

import napari_histeq as nh
from napari_histeq._lazy import blocks
from tests.strategies import FILTERS, cases

OPS = ["he", "ahe", "clahe", "stretch", "brighten", "align_mean", *FILTERS, "auto_enhance"]


@st.composite
def chunks_for(draw, shape):
    cuts = [sorted({0, n} | draw(st.sets(st.integers(0, n), max_size=3))) for n in shape]
    return tuple(tuple(np.diff(each).tolist()) for each in cuts)


@pytest.mark.parametrize("colour", [False, True])
@given(data=st.data())
def test_any_call_in_any_chunks(colour, data):
    op, image, arguments = data.draw(cases([*OPS, "clahe"], colour=colour, longest=24))
    expected = getattr(nh, op)(image, **arguments)
    lazy = da.from_array(image, data.draw(chunks_for(image.shape)))
    if "mask" in arguments and data.draw(st.booleans()):
        arguments["mask"] = da.from_array(arguments["mask"], 5)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(blocks, "_BLOCK_PIXELS", {0: 1})  # or such small chunks would all be merged
        result = getattr(nh, op)(lazy, **arguments)
    assert isinstance(result, da.Array)
    assert result.dtype == expected.dtype
    np.testing.assert_array_equal(result.compute(scheduler="sync"), expected, strict=True)


@settings(max_examples=30)
@given(data=st.data())
def test_histogram_and_mean_shifts(data):
    _, image, arguments = data.draw(cases(["align_mean"], colour=True, longest=120))
    lazy = da.from_array(image, (50, *image.shape[1:-1], 1))
    arguments.pop("dtype", None)
    arguments.pop("apply_to", None)
    np.testing.assert_array_equal(
        nh.mean_shifts(lazy, **arguments).shifts, nh.mean_shifts(image, **arguments).shifts
    )
    found, expected = (nh.histogram(each, channel_axis=-1) for each in (lazy, image))
    np.testing.assert_array_equal(found.counts, expected.counts)
    np.testing.assert_array_equal(found.edges, expected.edges)


@pytest.mark.parametrize("chunk", [300, 256, 7])
@pytest.mark.parametrize(
    "call",
    [
        nh.he,
        nh.clahe,
        lambda image: nh.clahe(image, 8),
        lambda image: nh.clahe(image, 65, mode="sliding"),
    ],
)
def test_a_gradient_has_no_seams(chunk, call):
    gradient = np.add.outer(np.arange(1000), 3 * np.arange(1000)).astype(np.uint16)
    np.testing.assert_array_equal(call(da.from_array(gradient, chunk)).compute(), call(gradient))


def test_zarr_image_and_mask():
    rng = np.random.default_rng(0)
    image, mask = rng.normal(size=(3, 150, 170)).astype("f4"), rng.random((150, 170)) < 0.7
    stored = zarr.create_array({}, data=image, chunks=(2, 64, 50))
    stored_mask = zarr.create_array({}, data=mask, chunks=(40, 90))
    expected = nh.clahe(image, (2, 30, 30), mask=mask)
    np.testing.assert_array_equal(
        nh.clahe(stored, (2, 30, 30), mask=stored_mask).compute(), expected
    )
    in_memory = nh.clahe(image, (2, 30, 30), mask=stored_mask)
    assert type(in_memory) is np.ndarray
    np.testing.assert_array_equal(in_memory, expected)


def test_masked_chunks():
    image = np.ma.masked_less(np.random.default_rng(0).random((200, 200)), 0.3)
    result = nh.clahe(da.from_array(image, 70, asarray=False), 21, mode="sliding").compute()
    expected = nh.clahe(image, 21, mode="sliding")
    np.testing.assert_array_equal(result.data, expected.data)
    np.testing.assert_array_equal(result.mask, image.mask)


def test_an_input_whose_chunks_depend_on_each_other():
    image = np.random.default_rng(0).integers(0, 9, (200, 200))
    lazy = da.from_array(image, 70)
    derived = (lazy.cumsum(axis=0) - lazy.max()) * lazy
    expected = nh.clahe((image.cumsum(axis=0) - image.max()) * image, 40)
    np.testing.assert_array_equal(nh.clahe(derived, 40).compute(), expected)


def test_the_longest_recipe():
    image = np.random.default_rng(0).integers(0, 4096, (130, 70), dtype=np.uint16)
    recipe = {"version": 1, "steps": [{"op": "brighten", "offset": 1}] * 99 + [{"op": "clahe"}]}
    result = nh.apply_recipe(da.from_array(image, 70), recipe)
    np.testing.assert_array_equal(result.compute(), nh.clahe(image + 99))


def test_an_empty_array():
    result = nh.clahe(da.zeros((0, 5), dtype="u2"), dtype="uint8").compute()
    np.testing.assert_array_equal(result, np.zeros((0, 5), "u1"), strict=True)
