"""The chart of docs/performance.md."""

import matplotlib.pyplot as plt


def draw(results, path):
    results = results[::-1]
    figure, axes = plt.subplots(figsize=(8.5, 7), layout="constrained")
    names = [f"{case.name} ({case.peer_name})" for case, _ in results]
    bars = axes.barh(names, [ratio - 1 for _, ratio in results], left=1, color="#3e82c7")
    axes.bar_label(bars, [f"{ratio:.1f}x" for _, ratio in results], padding=3, fontsize=9)
    axes.set(xscale="log", xlim=(0.1, 150), xlabel="times as fast as the peer")
    axes.set_xticks([0.3, 1, 3, 10, 30, 100], ["0.3", "1", "3", "10", "30", "100"])
    axes.axvline(1, color="black", linewidth=0.8)
    axes.spines[["top", "right", "left"]].set_visible(False)
    axes.tick_params(axis="y", length=0, labelsize=9)
    figure.savefig(path, dpi=100)
