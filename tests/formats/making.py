"""Trace files put together byte by byte, without the codec under test, and ways to read them."""

import io
import struct
import sys
from dataclasses import dataclass
from unittest import mock

import numpy as np

from jobrunner.files.input import Input
from jobrunner.formats.options import ReadOptions, WriteOptions
from jobrunner.formats.reader import FileReader, open_traces
from jobrunner.formats.writer import make_encoder
from jobrunner.log import Log
from jobrunner.traces.record import Traces

# Each word's first byte, from 1, and its struct code.
SEGY = {
    "tracl": (1, "i"), "fldr": (9, "i"), "tracf": (13, "i"), "cdp": (21, "i"), "cdpt": (25, "i"),
    "trid": (29, "h"), "offset": (37, "i"), "gelev": (41, "i"), "scalel": (69, "h"),
    "scalco": (71, "h"), "sx": (73, "i"), "tstat": (103, "h"), "delrt": (109, "h"),
    "mute": (113, "h"), "ns": (115, "H"), "dt": (117, "H"), "year": (157, "h"), "day": (159, "h"),
    "hour": (161, "h"), "minute": (163, "h"), "sec": (165, "h"), "d1": (181, "f"),
    "cdpx": (181, "i"), "cdpy": (185, "i"), "d2": (189, "f"), "iline": (189, "i"),
    "xline": (193, "i"), "sctrh": (215, "h"), "at221": (221, "i"), "at225": (225, "f"),
    "Horz05": (233, "f"), "VPick2": (237, "h"),
    "ep": (17, "i"), "duse": (35, "h"), "gx": (81, "i"), "counit": (89, "h"), "sut": (95, "h"),
    "muts": (111, "h"), "igc": (121, "h"), "trwf": (169, "h"), "f1": (185, "f"), "ntr": (205, "i"),
}  # fmt: skip
USP = {
    "SGRDat": (5, "i"), "SrPtXC": (45, "i"), "Horz01": (101, "f"), "VPick1": (185, "h"),
    "RecNum": (211, "h"), "TrcNum": (213, "h"), "PrRcNm": (219, "h"), "DstUsg": (233, "h"),
    "RecInd": (235, "h"), "DstSgn": (237, "h"), "LinInd": (241, "h"), "DphInd": (243, "h"),
    "StaCor": (249, "h"),
}  # fmt: skip
BINARY = {
    "interval": (3217, "H"), "samples": (3221, "H"), "format": (3225, "H"),
    "long_samples": (3269, "i"), "fine_interval": (3273, "d"), "revision": (3501, "B"),
    "text_headers": (3505, "h"), "extensions": (3507, "H"), "traces": (3513, "Q"),
    "trailers": (3529, "i"),
    "ensemble": (3213, "h"), "auxiliaries": (3215, "h"), "fold": (3227, "h"),
    "sorting": (3229, "h"), "unit": (3255, "h"), "long_ensemble": (3261, "i"), "minor": (3502, "B"),
    "survey_type": (3509, "h"), "time_basis": (3511, "h"),
}  # fmt: skip
LINE = {
    "NumTrc": (49, "i"), "NumRec": (53, "i"), "SmpInt": (57, "i"), "NumSmp": (61, "i"),
    "Format": (65, "h"), "TmMsFS": (161, "f"), "ILClIn": (181, "f"), "CLClIn": (185, "f"),
    "UnitSc": (697, "f"), "HlhEnt": (1001, "h"), "HlhByt": (1003, "h"),
}  # fmt: skip
TEXT = "C 1 A TEST LINE".ljust(3200).encode("cp037")


def noise(traces, samples=20):
    return np.random.default_rng(0).normal(size=(traces, samples)).astype(np.float32)


def packed(size, table, words, order):
    data = bytearray(size)
    for name, value in words.items():
        struct.pack_into(order + table[name][1], data, table[name][0] - 1, value)
    return bytes(data)


def _rows(samples, size, table, words, order, stored):
    columns = {name: np.broadcast_to(value, len(samples)).tolist() for name, value in words.items()}
    for row, trace in enumerate(samples):
        header = packed(size, table, {name: each[row] for name, each in columns.items()}, order)
        yield header + trace.astype(order + stored).tobytes()


def su_bytes(samples, order=">", stored="f4", **words):
    words = {"ns": samples.shape[1] % 65536, "dt": 4000, **words}
    return b"".join(_rows(samples, 240, SEGY, words, order, stored))


def segy_bytes(samples, order=">", stored="f4", binary=(), text=TEXT, extended=b"", **words):
    binary = {"interval": 4000, "samples": samples.shape[1] % 65536, "format": 5, **dict(binary)}
    header = text + packed(3600, BINARY, binary, order)[3200:]
    return header + extended + su_bytes(samples, order, stored, **words)


def usp_bytes(samples, size, order=">", stored="f4", line=(), padding=b"", **words):
    line = {
        "NumTrc": size, "NumRec": len(samples) // max(size, 1), "SmpInt": 4, "Format": 3,
        "NumSmp": samples.shape[1], "UnitSc": 0.001, "HlhEnt": 1, "HlhByt": 10, **dict(line),
    }  # fmt: skip
    header = packed(1004, LINE, line, order) + struct.pack(order + "h", 4) + b"demo"
    blocks = [header, *(row + padding for row in _rows(samples, 256, USP, words, order, stored))]
    return b"".join(struct.pack(order + "i", len(block)) + block for block in blocks)


def column(data, word, samples=20, format="segy", order=">"):
    """One word of every trace of a file with 4-byte samples."""
    start, stride = (3600 if format == "segy" else 0), 240 + 4 * samples
    if format == "usp":
        start, stride = 8 + struct.unpack_from(order + "i", data)[0], 260 + 4 * samples
    byte, code = (USP if format == "usp" else SEGY)[word]
    offsets = range(start + byte - 1, len(data), stride)
    return [struct.unpack_from(order + code, data, offset)[0] for offset in offsets]


def binary_words(data, *words, order=">"):
    return [struct.unpack_from(order + BINARY[w][1], data, BINARY[w][0] - 1)[0] for w in words]


def line_word(data, word):
    return struct.unpack_from(">" + LINE[word][1], data, 3 + LINE[word][0])[0]


def grid_words(inlines, crosslines):
    return {
        "iline": np.repeat(inlines, len(crosslines)),
        "xline": np.tile(crosslines, len(inlines)),
    }


def piped(data, **settings):
    """An Input on standard input."""
    source = Input(None, "pipe", **settings)
    with mock.patch.object(sys, "stdin", io.TextIOWrapper(io.BytesIO(data))) as stdin:
        source.peek(0, 1)
    source.stdin = stdin  # dropping it would close the pipe
    return source


@dataclass
class Read:
    file: FileReader
    traces: Traces
    log: Log

    @property
    def sizes(self):
        return np.bincount(self.traces.record_numbers)[1:].tolist()

    @property
    def warnings(self):
        return "\n".join(self.log.warnings)


class Files:
    """Reads bytes through a real file, or a pipe, and writes them again."""

    def __init__(self, folder):
        self.folder, self.inputs = folder, []

    def input(self, data, pipe=False):
        path = self.folder / f"in{len(self.inputs)}"
        path.write_bytes(data)
        self.inputs.append(piped(data) if pipe else Input(path, path.name))
        return self.inputs[-1]

    def open(self, data, pipe=False, log=None, **options):
        return open_traces(self.input(data, pipe), ReadOptions(**options), log)

    def read(self, data, pipe=False, **options):
        log = Log()
        file = self.open(data, pipe, log, **options)
        return Read(file, Traces.concatenate(list(file.read(log))), log)

    def convert(self, data, name, pipe=False, read=(), change=None, **options):
        """The new file's bytes and the warnings. `change` gives words to set, as a step would."""
        file, change = self.open(data, pipe, **dict(read)), change or {}
        log = Log()
        encoder = make_encoder(file.stream.setting(*change), name, WriteOptions(**options), log)
        batches = file.read(Log())
        if change:
            traces = Traces.concatenate(list(batches))
            for word, values in change.items():
                traces = traces.with_headers(traces.headers.with_word(word, values))
            batches = [traces]
        return encoded(encoder, batches, log), "\n".join(log.warnings)


def whole_records(file):
    return list(Traces.concatenate(list(file.read(Log()))).records())


class MemoryOutput(io.BytesIO):
    def patch(self, offset, data):
        self.getbuffer()[offset : offset + len(data)] = data
        return True


def encoded(encoder, batches, log):
    """A whole file's bytes, written without the engine."""
    output = MemoryOutput()
    writer = encoder.start(output)
    for traces in filter(len, batches):
        writer.write(traces, encoder.encode(traces, log))
    writer.close(log)
    return output.getvalue()
