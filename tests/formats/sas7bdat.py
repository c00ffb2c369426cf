"""A minimal SAS7BDAT file, 32-bit, little-endian and uncompressed, since pyreadstat writes none."""

import math
import struct

HEADER, PAGE, TEXT_WIDTH = 1024, 2048, 16
MAGIC = bytes(12) + bytes.fromhex("c2ea8160b31411cfbd92080009c7318c181f1011")
UTF_8 = 20


def _block(size, *fields):
    """Each field is an offset, a struct format and its values."""
    block = bytearray(size)
    for offset, layout, *values in fields:
        struct.pack_into(f"<{layout}", block, offset, *values)
    return bytes(block)


def _cell(value):
    if isinstance(value, str):
        return value.encode().ljust(TEXT_WIDTH)
    return struct.pack("<d", math.nan if value is None else value)


def _subheaders(names, rows):
    widths = [len(_cell(value)) for value in rows[0]]
    text, named, described = bytes(32), b"", b""
    for at, (name, width) in enumerate(zip(names, widths, strict=True)):
        named += struct.pack("<4H", 0, len(text), len(name), 0)
        described += struct.pack("<2I2xBx", sum(widths[:at]), width, 2 if width == TEXT_WIDTH else 1)
        text += name.encode().ljust(8)
    yield _block(480, (0, "I", 0xF7F7F7F7), (20, "2I", sum(widths), len(rows)), (36, "I", len(names)))
    yield _block(12, (0, "2I", 0xF6F6F6F6, len(names)))
    for signature, body in ((0xFFFFFFFD, text[8:]), (0xFFFFFFFF, named), (0xFFFFFFFC, described)):
        yield struct.pack("<IH6x", signature, len(body) + 8) + body + bytes(8)
    yield from [_block(52, (0, "I", 0xFFFFFBFE))] * len(names)


def sas7bdat(names, rows):
    subheaders, end, fields = list(_subheaders(names, rows)), PAGE, []
    for at, each in enumerate(subheaders):
        end -= len(each)
        fields += [(24 + 12 * at, "2I", end, len(each)), (end, f"{len(each)}s", each)]
    cells = b"".join(_cell(value) for row in rows for value in row)
    about = [(0, "32s", MAGIC), (32, "B2xBxB", 0x22, 0x22, 1), (70, "B", UTF_8), (196, "3I", HEADER, PAGE, 2)]
    return (
        _block(HEADER, *about, (216, "8s", b"9.0401M0"))
        + _block(PAGE, (16, "3H", 0, len(subheaders), len(subheaders)), *fields)
        + _block(PAGE, (16, "2H", 0x100, len(rows)), (24, f"{len(cells)}s", cells))
    )
