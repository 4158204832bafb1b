"""From a slider's move to the updated layer, against the least that it could take."""

import itertools

import napari_histeq as nh

from .images import grey
from .timing import header, ms, race, row


def run():
    import napari
    from qtpy.QtCore import QEventLoop

    from napari_histeq._widgets.panel.equalize import EqualizePanel

    image = grey((2048, 2048), "12-bit")
    viewer = napari.Viewer(show=False)  # drawing is the same either way, and slow with no GPU
    viewer.add_image(image)
    _, panel = viewer.window.add_plugin_dock_widget("napari-histeq", EqualizePanel.TITLE)
    results = itertools.cycle([nh.clahe(image), nh.clahe(image, clip_limit=4)])
    plain, loop = viewer.add_image(next(results)), QEventLoop()
    panel._link.draft_changed.connect(lambda: panel._live.preview.layer is None or loop.quit())
    panel._live.preview.switch.value = True
    loop.exec()
    slider, positions = panel._form.fields["clip_limit"].slider, itertools.cycle(range(40, 100, 5))

    def drag():
        slider.value = next(positions)
        loop.exec()

    def replace_data():
        plain.data = next(results)

    whole, call, napari_alone = race(drag, lambda: nh.clahe(image), replace_data, seconds=8)
    columns = "slider to layer", "function call", "napari replacing data", "ratio to their sum"
    header("Preview, 2048² uint16", *columns, "target")
    row(
        ms(whole), ms(call), ms(napari_alone), f"{whole / (call + napari_alone):.2f}", "at most 1.5"
    )
    viewer.window.remove_dock_widget("all")
    viewer.close()
