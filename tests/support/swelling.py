"""Small messages and files that would grow hugely if they were read without bounds."""

import bz2
import gzip
import io
import json
import lzma
import zipfile
import zlib

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as parquet

from tests.ingest.sparkplug_payloads import packed


def msgpack_array(member, size):
    count = size // len(member) - 5
    return b"\xdd" + count.to_bytes(4) + member * count


def json_array(member, size):
    return b"[" + (member + b",") * (size // (len(member) + 1) - 2) + member + b"]"


def sparkplug(part, size):
    return packed(zlib.compress(part * (size // len(part))))


def _within(tag, body):
    """A field of protobuf, with its length spelled in four bytes."""
    return (
        tag
        + bytes(len(body) >> shift & 127 | 128 * (shift < 21) for shift in (0, 7, 14, 21))
        + body
    )


# Each makes a message that is at most of the given size, once it is unpacked.
DOCUMENTS = {
    "msgpack arrays": lambda size: msgpack_array(b"\x90", size),
    "msgpack maps": lambda size: msgpack_array(b"\x81\0" * 20 + b"\0", size),
    "msgpack extensions": lambda size: msgpack_array(b"\xd4\1a", size),
    "msgpack arrays that are only announced": lambda size: (
        (b"\xdd" + (size // 2).to_bytes(4)) * (size // 5)
    ),
    "JSON arrays": lambda size: json_array(b"[]", size),
    "JSON objects": lambda size: json_array(b"{}", size),
    "Influx fields": lambda size: b"a " + b"a=1," * (size // 4 - 2) + b"x=1",
}
SPARKPLUG = {
    "metrics": lambda size: sparkplug(b"\x12\0", size),
    "metrics with padded tags": lambda size: sparkplug(b"\x92\0\0", size),
    "metrics that are not packed": lambda size: b"\x12\0" * (size // 2),
    "members": lambda size: _within(b"\x12", _within(b"\x92\x01", b"\x12\0" * (size // 2 - 8))),
    "properties": lambda size: _within(b"\x12", _within(b"\x4a", b"\x12\0" * (size // 2 - 8))),
    "metrics after a group": lambda size: b"\x33\x12\1\xff\x34" + b"\x12\0" * (size // 2 - 8),
}

HEADER, ROW = b"asset,cycle,x\n", b"a,1,0.5\n"


def workbook(**cells):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in (["asset", "cycle", "x"], *(["a", k, k / 4] for k in range(1, 30))):
        book.active.append(row)
    for place, value in cells.items():
        book.active[place] = value
    book.save(file)
    return file.getvalue()


def _edited(old, new, member="xl/worksheets/sheet1.xml", stated_size=None):
    file = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(workbook())) as book,
        zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as out,
    ):
        for name in book.namelist():
            out.writestr(
                name, book.read(name).replace(old, new) if name == member else book.read(name)
            )
        out.getinfo(member).file_size = stated_size or out.getinfo(member).file_size
    return file.getvalue()


def _parquet(column, groups=1):
    file, table = io.BytesIO(), pa.table({"x": column})
    with parquet.ParquetWriter(
        file, table.schema, compression="zstd", store_schema=False
    ) as writer:
        for _ in range(groups):
            writer.write_table(table)
    return file.getvalue()


def _one_text(rows):
    return pa.DictionaryArray.from_arrays(np.zeros(rows, np.int32), ["n" * 100_000])


# The packed ones are many streams end to end, which is quick to make.
FILES = {
    "rows.csv.gz": lambda: gzip.compress(HEADER) + gzip.compress(ROW * 2**20) * 40,
    "rows.csv.bz2": lambda: bz2.compress(HEADER) + bz2.compress(ROW * 2**15) * 2000,
    "rows.csv.xz": lambda: lzma.compress(HEADER) + lzma.compress(ROW * 2**20, preset=0) * 200,
    "twice.csv.bz2.gz": lambda: gzip.compress(bz2.compress(bytes(2**20)) * 4000),
    "blank.csv.gz": lambda: gzip.compress(HEADER + ROW + b"\n" * 2**23),
    "wide.csv": lambda: HEADER + ROW * 9 + b"," * 50_000 + b"\n" + ROW * 50_000,
    "keys.jsonl": lambda: b"".join(b'{"k%d": 1}\n' % k for k in range(30_000)),
    "nested.jsonl": lambda: b"".join(b'{"a": {"k%d": 1}}\n' % k for k in range(30_000)),
    "bursts.jsonl.bz2": lambda: (
        bz2.compress(b'{"vib": [' + b"1," * 99 + b"1]}\n")
        + bz2.compress(b"{}" + b" " * 2**20 + b"\n") * 2000
    ),
    "names.jsonl": lambda: json.dumps({"n" * 10**5: dict.fromkeys(range(10**4), 1)}).encode(),
    "cells.xlsx": lambda: _edited(b"</row>", b"<c/>" * 2**16 + b"</row>"),
    "far.xlsx": lambda: workbook(XFD1048576=1),
    "far right.xlsx": lambda: workbook(XFD1=1, A100000=1),
    "past the end.xlsx": lambda: _edited(b"</sheetData>", b'<row r="2000000000"/></sheetData>'),
    "packed.xlsx": lambda: _edited(b"</sheetData>", b"<row/>" * 2**22 + b"</sheetData>"),
    "untrue.xlsx": lambda: _edited(b"</workbook>", b" " * 2**25, "xl/workbook.xml", 500),
    "rows.parquet": lambda: _parquet(pa.nulls(2**20, pa.float64()), 100),
    "list.parquet": lambda: _parquet(pa.ListArray.from_arrays([0, 2**20], np.zeros(2**20)), 30),
    "text.parquet": lambda: _parquet(
        pa.DictionaryArray.from_arrays(
            np.minimum(np.arange(50_000) // 100, 1), ["a", "n" * 100_000]
        )
    ),
    "texts.parquet": lambda: _parquet(_one_text(50_000)),
}
