"""Small CZI and LIF files, made from the formats' layouts, and a stand-in for ND2's library."""

import struct
from pathlib import Path
from types import SimpleNamespace as Record

import imagecodecs
import numpy as np
from nd2.structures import Color

CZI_METADATA = """<ImageDocument><Metadata><Information><Image><Dimensions>
<Channels><Channel Id="a" Name="DAPI"><Color>#FF0000FF</Color></Channel>
<Channel Id="b" Name="GFP"/></Channels>
<S><Scenes><Scene Index="0" Name="left"/><Scene Index="1" Name="right"/></Scenes></S>
</Dimensions></Image></Information>
<Scaling><Items><Distance Id="X"><Value>2.5E-07</Value></Distance>
<Distance Id="Y"><Value>2.5E-07</Value></Distance>
<Distance Id="Z"><Value>0</Value></Distance></Items></Scaling>
<DisplaySetting>
<Channels><Channel Id="b"><Color>#00FF00</Color></Channel></Channels></DisplaySetting>
</Metadata></ImageDocument>"""


def _segment(name, content):
    content = content.ljust(-(-len(content) // 32) * 32, b"\0")
    return struct.pack("<16sqq", name, len(content), len(content)) + content


def czi(path, blocks, *, zstd=False, xml=CZI_METADATA):
    """Write blocks, each a uint16 or BGR plane, its start along each axis, and its shrinkage."""
    body, entries, start = b"", [], 32 + 512
    for plane, starts, shrunk in blocks:
        stored = dict(zip("YX", plane.shape, strict=False))
        dimensions = b"".join(
            struct.pack(
                "<4siifi",
                a.encode(),
                at,
                round(stored[a] * shrunk) if a in stored else 1,
                0,
                stored.get(a, 1),
            )
            for a, at in ({"X": 0, "Y": 0} | starts).items()
        )
        kind = 1 if plane.ndim == 2 else 4
        header = b"DV", kind, start + len(body), 0, 6 * zstd, shrunk > 1, len(dimensions) // 20
        entries.append(struct.pack("<2siqiiB5xi", *header) + dimensions)
        pixels = plane.astype("<u2").tobytes()
        if zstd:
            pixels = b"\3\1\1" + imagecodecs.zstd_encode(pixels[::2] + pixels[1::2])
        lengths = struct.pack("<iiq", 0, 0, len(pixels))
        body += _segment(b"ZISRAWSUBBLOCK", lengths + entries[-1].ljust(240, b"\0") + pixels)
    directory = _segment(
        b"ZISRAWDIRECTORY", struct.pack("<i124x", len(entries)) + b"".join(entries)
    )
    xml = xml.encode()
    metadata = _segment(b"ZISRAWMETADATA", struct.pack("<ii248x", len(xml), 0) + xml)
    attachments = _segment(b"ZISRAWATTDIR", bytes(256))
    first = start + len(body)
    places = first, first + len(directory), 0, first + len(directory) + len(metadata)
    header = _segment(b"ZISRAWFILE", struct.pack("<ii44xqqiq", 1, 0, *places).ljust(512, b"\0"))
    Path(path).write_bytes(header + body + directory + metadata + attachments)


def lif(path, series):
    """Write named uint8 images, each with its axes: C, S (blue first), or the format's IDs."""
    elements, blocks = "", b""
    for number, (name, pixels, axes) in enumerate(series):
        strides = (np.cumprod([1, *pixels.shape[:0:-1]])[::-1]).tolist()
        along = dict(zip(axes, zip(pixels.shape, strides, strict=True), strict=True))
        count, step = along.pop("S", None) or along.pop("C", (1, 0))
        channels = "".join(
            f'<ChannelDescription DataType="0" ChannelTag="{(3 - c) * ("S" in axes)}" '
            'Resolution="8" Min="0" Max="255" NameOfMeasuredQuantity="" Unit="" '
            f'LUTName="{"Gray" if c else "Green"}" IsLUTInverted="0" '
            f'BytesInc="{c * step}" BitInc="0">'
            f"<ChannelProperty><Key>DyeName</Key><Value>dye {c}</Value></ChannelProperty>"
            "</ChannelDescription>"
            for c in range(count)
        )
        dimensions = "".join(
            f'<DimensionDescription DimID="{kind}" NumberOfElements="{length}" Origin="0" '
            f'Length="{(length - 1) * kind * 1e-7}" Unit="m" BitInc="0" BytesInc="{stride}"/>'
            for kind, (length, stride) in reversed(along.items())
        )
        elements += (
            f'<Element Name="{name}"><Data><Image><ImageDescription><Channels>{channels}</Channels>'
            f"<Dimensions>{dimensions}</Dimensions></ImageDescription></Image></Data>"
            f'<Memory Size="{pixels.nbytes}" MemoryBlockID="MemBlock_{number}"/></Element>'
        )
        key = f"MemBlock_{number}".encode("utf-16-le")
        blocks += struct.pack(
            "<IIBQBI", 0x70, len(key) + 14, 0x2A, pixels.nbytes, 0x2A, len(key) // 2
        )
        blocks += key + pixels.tobytes()
    xml = (
        '<LMSDataContainerHeader Version="2"><Element Name="project">'
        f"<Children>{elements}</Children></Element></LMSDataContainerHeader>"
    ).encode("utf-16-le")
    Path(path).write_bytes(
        struct.pack("<IIBI", 0x70, len(xml) + 5, 0x2A, len(xml) // 2) + xml + blocks
    )


def nd2(pixels, axes, **more):
    """Return what its library gives, which leaves out axes of length 1. None writes the format."""
    sizes = {axis: length for axis, length in zip(axes, pixels.shape, strict=True) if length > 1}
    frames = pixels.reshape(-1, *[n for axis, n in sizes.items() if axis in "CYXS"])
    volume = Record(axesCalibrated=(True, True, False))
    channels = [
        Record(channel=Record(name=name, color=Color(9, 200, 0)), volume=volume)
        for name in "abc"[: sizes.get("C", 1)]
    ]
    usual = {"sizes": sizes, "dtype": pixels.dtype, "read_frame": frames.__getitem__}
    usual |= {"voxel_size": lambda: (0.5, 0.25, 1.0), "metadata": Record(channels=channels)}
    return Record(**usual | {"experiment": [], "is_legacy": False} | more)
