"""Standing in for Qt's event loop."""

import time

from napari_histeq._model.worker import MAILBOX


def settle():
    while MAILBOX.busy:
        MAILBOX.deliver()
        time.sleep(0.001)


def applied(panel, **how):
    panel.apply(**how)
    settle()
    return panel.editor.targets[panel.editor.current]
