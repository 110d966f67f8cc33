"""OME-TIFF, with the pyramid in sub-pages as Bio-Formats and QuPath expect."""

from xml.etree.ElementTree import Element, SubElement, tostring

from tifffile import FileHandle, TiffWriter

from gmrf_unmix.io.maps.plan import PAGE, Plan

_SCHEMA = "http://www.openmicroscopy.org/Schemas/OME/2016-06"


def lay_out(file: FileHandle, plan: Plan) -> None:
    """Write everything but the pixels."""
    size = plan.metadata.pixel_size
    with TiffWriter(file, bigtiff=plan.needs_bigtiff or len(plan.levels) > 1, byteorder="<") as tiff:
        for level, shape in enumerate(plan.levels):
            tiff.write(
                shape=(plan.images, *shape),
                description=None if level else _xml(plan),
                subifds=None if level else len(plan.levels) - 1,
                subfiletype=1 if level else 0,
                resolution=size and (1e4 / size[1] / 2**level, 1e4 / size[0] / 2**level),
                resolutionunit=size and "centimeter",
                **plan.division,
                **PAGE,
            )


def _xml(plan: Plan) -> bytes:
    """Without the random UUID that tifffile adds, so that the same maps give the same bytes."""
    metadata = plan.metadata
    y, x = metadata.pixel_size or (None, None)
    attributes = {
        "ID": "Pixels:0",
        "DimensionOrder": "XYCZT",
        "Type": "float",
        "BigEndian": "false",
        "SizeX": plan.width,
        "SizeY": plan.height,
        "SizeC": len(plan.names),
        "SizeZ": metadata.slices,
        "SizeT": metadata.frames,
        # In the schema's default units, µm and seconds.
        "PhysicalSizeX": x,
        "PhysicalSizeY": y,
        "PhysicalSizeZ": metadata.z_spacing,
        "TimeIncrement": metadata.frame_interval,
    }
    root = Element("OME", xmlns=_SCHEMA, Creator=PAGE["software"])
    root.set("xmlns:xsi", "http://www.w3.org/2001/XMLSchema-instance")
    root.set("xsi:schemaLocation", f"{_SCHEMA} {_SCHEMA}/ome.xsd")
    image = SubElement(root, "Image", ID="Image:0")
    pixels = SubElement(image, "Pixels", {key: str(v) for key, v in attributes.items() if v is not None})
    for index, name in enumerate(plan.names):
        channel = SubElement(pixels, "Channel", ID=f"Channel:0:{index}", Name=name, SamplesPerPixel="1")
        if plan.colours is not None:
            channel.set("Color", str(int.from_bytes((*plan.colours[index], 255), "big", signed=True)))
    SubElement(pixels, "TiffData", IFD="0", PlaneCount=str(plan.images))
    return b'<?xml version="1.0" encoding="UTF-8"?>' + bytes(tostring(root, encoding="us-ascii"))
