"""What is over a limit is refused before it is held in memory."""

import gzip
import tracemalloc

import openpyxl
import pytest
from market_files import entsoe_document, entsoe_series
from sample_files import plain, saved

from gridbid.core.errors import InputError
from gridbid.readers.read import read


def packed(piece, megabytes, head=b""):
    return gzip.compress(head) + gzip.compress(piece * (2**20 // len(piece))) * megabytes


def entities():
    levels = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(10))
    return f'<?xml version="1.0"?><!DOCTYPE a [<!ENTITY e0 "ha">{levels}]><feed>&e10;</feed>'


@pytest.mark.slow
@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lambda: packed(b"0", 1000), "unpacks to more than the limit of 256 MB"),
        (lambda: packed(b"1,\n", 100), "limit of 30,000,000 lines"),
        (lambda: packed(b"1", 100), "line is over the limit of 16 MB"),
        (lambda: packed(b"<a/>", 100, b"<feed>"), "limit of 64 MB for XML"),
        (lambda: '"a",' * 4000 + "\n" + '"1"\n' * 100_000, "values are over the limit"),
        (entities, "XML entities"),
        (lambda: entsoe_document(entsoe_series({1: 1}, "PT1M", hours=10**6)), "limit of 5,000,000 points"),
    ],
)
def test_a_small_file_that_would_grow_large(tmp_path, content, message):
    read(saved(tmp_path, plain()))  # so that imports do not count
    path = saved(tmp_path, content())
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=message):
            read(path)
        assert tracemalloc.get_traced_memory()[1] < 2**26
    finally:
        tracemalloc.stop()


def test_a_sheet_of_far_flung_cells(tmp_path):
    book = openpyxl.Workbook()
    for row in (1, 2000):
        book.active.cell(row, 16_384, 1)
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(InputError, match="limit of 30,000,000 cells"):
        read(tmp_path / "a.xlsx")
