"""From a slider's move to the updated layer, against the least that it could take."""

import itertools

import napari_histeq as nh

from .images import grey
from .timing import header, ms, race, row


def run():
    import napari
    from qtpy.QtCore import QEventLoop

    image = grey((2048, 2048), "12-bit")
    viewer = napari.Viewer(show=False)  # drawing is the same either way, and slow with no GPU
    source = viewer.add_image(image)
    _, panel = viewer.window.add_plugin_dock_widget("napari-histeq", "Equalize (HE / AHE / CLAHE)")
    results = itertools.cycle([nh.clahe(image), nh.clahe(image, clip_limit=4)])
    plain, loop = viewer.add_image(next(results)), QEventLoop()
    panel.image.value, panel["preview"].value = source, True
    while f"{source.name} preview" not in viewer.layers:
        loop.processEvents()
    viewer.layers[f"{source.name} preview"].events.data.connect(lambda: loop.quit())
    slider, positions = panel["clip_limit_slider"], itertools.cycle(range(40, 100, 5))

    def drag():
        slider.value = next(positions)
        loop.exec()

    def replace_data():
        plain.data = next(results)

    whole, call, napari_alone = race(drag, lambda: nh.clahe(image), replace_data, seconds=8)
    columns = (
        "slider to layer",
        "function call",
        "napari replacing data",
        "times as long as those two",
    )
    header("Preview, 2048² uint16", *columns)
    row(ms(whole), ms(call), ms(napari_alone), f"{whole / (call + napari_alone):.2f}")
    viewer.window.remove_dock_widget("all")
    viewer.close()
