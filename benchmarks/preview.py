"""From a slider's move to the updated layer, against the least that it could take."""

import itertools
from functools import partial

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
    positions = itertools.cycle(range(40, 100, 5))

    def drag(slider):
        slider.value = next(positions)
        loop.exec()

    def replace_data():
        plain.data = next(results)

    columns = "to layer", "function call", "napari replacing data", "times as long as those two"
    header("Preview, 2048² uint16", "slider", *columns)
    for name, settings in (("clip_limit", {}), ("amount", nh.suggest(image))):
        calls = partial(drag, panel[f"{name}_slider"]), partial(nh.clahe, image, **settings)
        whole, call, alone = race(*calls, replace_data, seconds=8)
        row(name, ms(whole), ms(call), ms(alone), f"{whole / (call + alone):.2f}")
    viewer.window.remove_dock_widget("all")
    viewer.close()
