import pytest

from napari_histeq._files import formats
from napari_histeq._files.tiff import pixels


@pytest.fixture(autouse=True, params=["in memory", "streamed"])
def folder(request, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    if request.param == "streamed":
        monkeypatch.setattr(formats, "STREAMED_BYTES", 0)
        monkeypatch.setattr(pixels, "_CHUNK_PIXELS", 2000)
    return tmp_path
