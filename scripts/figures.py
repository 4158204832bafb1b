"""Make the before-and-after figures of docs/choosing.md, and the screenshot's image."""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import tifffile
from skimage import data

import napari_histeq as nh
from napari_histeq._samples import nuclei


def figure(path, pictures, *, histograms=False, width=2.2):
    first = next(iter(pictures.values()))
    height = width * first.shape[0] / first.shape[1]
    ratios = [height, 0.6] if histograms else [height]
    sheet, axes = plt.subplots(
        len(ratios),
        len(pictures),
        figsize=(width * len(pictures), sum(ratios) + 0.35),
        height_ratios=ratios,
        squeeze=False,
        layout="constrained",
    )
    for column, (title, picture) in zip(axes.T, pictures.items(), strict=True):
        top = np.iinfo(picture.dtype).max
        column[0].imshow(picture, cmap="gray", vmin=0, vmax=top)
        column[0].set_title(title, fontsize=10)
        if histograms:
            counted = nh.histogram(picture, in_range="dtype")
            column[1].stairs(np.sqrt(counted.counts), counted.edges, fill=True, color="0.3")
        for each in column:
            each.set_axis_off()
    sheet.savefig(path, dpi=100, pil_kwargs={"quality": 88})


def amounts(path):
    """Draw real images under a stretch and under Auto."""
    images = data.human_mitosis(), data.retina()[::3, ::3, 1], data.immunohistochemistry()
    titles = {0: "stretch (amount 0)", 0.5: "amount 0.5", 1: "Auto", 2: "amount 2"}
    sheet, axes = plt.subplots(3, 4, figsize=(9.6, 7.4), layout="constrained")
    for row, image in zip(axes, images, strict=True):
        channel_axis = -1 if image.ndim == 3 else None
        for each, amount in zip(row, titles, strict=True):
            settings = nh.suggest(image, channel_axis=channel_axis, amount=amount)
            each.imshow(nh.clahe(image, **settings)[100:400, 40:340], "gray", vmin=0, vmax=255)
            each.set_axis_off()
    for each, title in zip(axes[0], titles.values(), strict=True):
        each.set_title(title, fontsize=10)
    sheet.savefig(path, dpi=100, pil_kwargs={"quality": 88})


def series(path, cells):
    """Draw a movie that bleaches and flickers, and what three references make of it."""
    rng = np.random.default_rng(0)
    gains = np.geomspace(1, 0.2, 60) * (1 + 0.1 * rng.standard_normal(60))
    movie = 100 + rng.poisson((cells - cells.min()) * gains[:, None, None]).astype(np.uint16)
    results = {
        "original": movie,
        "align_mean": nh.align_mean(movie, movie[0].mean()),
        '"first", linear': nh.match_histograms(movie, "first", method="linear"),
        '"running", linear': nh.match_histograms(movie, "running", method="linear"),
    }
    sheet, axes = plt.subplots(
        2, 4, figsize=(8.8, 4), height_ratios=(2.2, 1.4), sharey="row", layout="constrained"
    )
    low, high = np.percentile(movie[0], (0.1, 99.9))
    for (picture, plot), (title, frames) in zip(axes.T, results.items(), strict=True):
        picture.imshow(frames[-1], cmap="gray", vmin=low, vmax=high)
        picture.set_title(title, fontsize=10)
        picture.set_axis_off()
        means, stds = frames.mean(axis=(1, 2)), frames.std(axis=(1, 2))
        plot.fill_between(range(len(frames)), means - stds, means + stds, alpha=0.25)
        plot.plot(means)
        plot.set_xlabel("frame")
    axes[1, 0].set_ylabel("mean ± std")
    sheet.savefig(path, dpi=100, pil_kwargs={"quality": 88})


def main(folder, for_screenshot):
    for_screenshot.parent.mkdir(exist_ok=True)
    tifffile.imwrite(for_screenshot, data.human_mitosis())
    cells = nuclei()[0][0][0, 5]
    moon, tissue = data.moon(), data.immunohistochemistry()[100:400, 100:400]
    y, x = np.ogrid[-1:1:300j, -1:1:300j]
    glow = (300 + 3000 * np.exp(-2 * (x**2 + y**2))).astype(np.uint16)
    series(folder / "series.jpg", cells)
    amounts(folder / "auto.jpg")
    figure(
        folder / "methods.jpg",
        {
            "original": nh.stretch(cells),
            "he": nh.he(cells),
            "ahe": nh.ahe(cells, 96),
            "clahe": nh.clahe(cells, 96, clip_limit=8),
        },
    )
    figure(
        folder / "stretch.jpg",
        {
            "original": moon,
            "stretch, (0, 100)": nh.stretch(moon),
            "stretch, (0.5, 99.5)": nh.stretch(moon, (0.5, 99.5)),
            "he": nh.he(moon),
        },
        histograms=True,
    )
    sizes = {f"kernel_size={k}": nh.clahe(cells, k, clip_limit=12) for k in (12, 32, 96, 200)}
    figure(folder / "window.jpg", sizes)
    limits = {f"clip_limit={c}": nh.clahe(cells, 96, clip_limit=c) for c in (1, 3, 12, 48)}
    figure(folder / "clip-limit.jpg", limits)
    figure(
        folder / "bins.jpg",
        {
            "original": nh.stretch(glow),
            "16 bins, smooth=False": nh.he(glow, nbins=16, smooth=False),
            "256 bins, smooth=False": nh.he(glow, nbins=256, smooth=False),
            "16 bins, smooth": nh.he(glow, nbins=16),
        },
        histograms=True,
    )
    ranges = {
        f"out_range={r}": nh.clahe(tissue[..., 2], out_range=r) for r in (None, (64, 192), (0, 128))
    }
    figure(folder / "output-range.jpg", {"original": tissue[..., 2], **ranges}, histograms=True)
    modes = {m: nh.he(tissue, channel_axis=-1, color=m) for m in ("lab", "hsv", "joint", "each")}
    figure(folder / "colour.jpg", {"original": tissue, **modes})


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
