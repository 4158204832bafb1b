"""Small CZI and LIF files, made from the formats' layouts."""

import struct
from pathlib import Path

import imagecodecs

_CZI_METADATA = """<ImageDocument><Metadata><Information><Image><Dimensions>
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


def czi(path, blocks, *, zstd=False):
    """Write blocks, each a uint16 or BGR plane, its start along each axis, and its shrinkage."""
    body, entries, start = b"", [], 32 + 512
    for plane, starts, shrunk in blocks:
        stored = dict(zip("YX", plane.shape, strict=False))
        dimensions = b"".join(
            struct.pack(
                "<4siifi",
                a.encode(),
                at,
                stored[a] * shrunk if a in stored else 1,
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
    xml = _CZI_METADATA.encode()
    metadata = _segment(b"ZISRAWMETADATA", struct.pack("<ii248x", len(xml), 0) + xml)
    attachments = _segment(b"ZISRAWATTDIR", bytes(256))
    first = start + len(body)
    places = first, first + len(directory), 0, first + len(directory) + len(metadata)
    header = _segment(b"ZISRAWFILE", struct.pack("<ii44xqqiq", 1, 0, *places).ljust(512, b"\0"))
    Path(path).write_bytes(header + body + directory + metadata + attachments)


def lif(path, series):
    """Write named uint8 images whose second axis has two channels, each with its axes' IDs."""
    elements, blocks = "", b""
    for number, (name, pixels, ids) in enumerate(series):
        channels = "".join(
            f'<ChannelDescription DataType="0" ChannelTag="0" Resolution="8" Min="0" Max="255" '
            'NameOfMeasuredQuantity="" Unit="" '
            f'LUTName="{lut}" IsLUTInverted="0" BytesInc="{c * pixels.strides[1]}" BitInc="0">'
            f"<ChannelProperty><Key>DyeName</Key><Value>dye {c}</Value></ChannelProperty>"
            "</ChannelDescription>"
            for c, lut in enumerate(("Green", "Gray"))
        )
        dimensions = "".join(
            f'<DimensionDescription DimID="{kind}" NumberOfElements="{pixels.shape[axis]}" '
            f'Origin="0" Length="{(pixels.shape[axis] - 1) * kind * 1e-7}" Unit="m" BitInc="0" '
            f'BytesInc="{pixels.strides[axis]}"/>'
            for axis, kind in zip((3, 2, 0), ids, strict=True)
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
