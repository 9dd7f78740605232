"""SEG-2 files put together byte by byte, without the codec under test."""

import struct

import numpy as np

_TYPES = {1: "h", 2: "i", 4: "f", 5: "d"}


def packed_20_bit(pairs, order):
    """`pairs` are (integer, exponent). Negative integers are stored in one's complement."""
    pairs = [*pairs, *[(0, 0)] * (-len(pairs) % 4)]
    data = b""
    for at in range(0, len(pairs), 4):
        group = pairs[at : at + 4]
        exponents = sum(exponent << 4 * place for place, (_, exponent) in enumerate(group))
        words = [n if n >= 0 else 0xFFFF ^ -n for n, _ in group]
        data += struct.pack(order + "5H", exponents, *words)
    return data


def _strings(strings, order, terminator):
    texts = (
        f"{keyword} {value}".encode("latin-1") + terminator for keyword, value in strings.items()
    )
    data = b"".join(struct.pack(order + "H", len(text) + 2) + text for text in texts) + b"\0\0"
    return data + bytes(-len(data) % 4)


def seg2_bytes(traces, code=4, order="<", of_file=(), terminator=b"\0", backwards=False, **strings):
    """A keyword's value is one for all traces, or a list with one for each; None leaves it out."""
    strings = {"SAMPLE_INTERVAL": 0.004, **strings}
    blocks = []
    for row, trace in enumerate(traces):
        values = {
            key: each[row] if isinstance(each, list) else each for key, each in strings.items()
        }
        text = _strings({k: v for k, v in values.items() if v is not None}, order, terminator)
        if code == 3:
            data = packed_20_bit(trace, order)
        else:
            data = struct.pack(f"{order}{len(trace)}{_TYPES[code]}", *np.asarray(trace).tolist())
        fixed = struct.pack(order + "HHIIB", 0x4422, 32 + len(text), len(data), len(trace), code)
        blocks.append(fixed.ljust(32, b"\0") + text + data)
    room, text = 4 * len(blocks) + 8, _strings(dict(of_file), order, terminator)
    body, pointers = b"", {}
    for row in sorted(range(len(blocks)), reverse=backwards):
        pointers[row] = 32 + room + len(text) + len(body)
        body += blocks[row]
    fixed = struct.pack(
        order + "HHHHB2s", 0x3A55, 1, room, len(blocks), len(terminator), terminator
    )
    table = b"".join(struct.pack(order + "I", pointers[row]) for row in range(len(blocks)))
    return fixed.ljust(32, b"\0") + table.ljust(room, b"\0") + text + body
