"""A file gives the clean file's result however it was saved, and a damaged one gives our own error."""

import bz2
import contextlib
import csv
import gzip
import io
import lzma
import random
import re

import pandas as pd
import pytest
from market_files import MARKET_TABLES, entsoe_document, entsoe_series, fluvius, green_button, omie
from sample_files import TABLES, case, facts, plain, saved, sums

from gridbid.core.errors import InputError
from gridbid.readers.days import to_days
from gridbid.readers.matpower import read_case
from gridbid.readers.read import read
from gridbid.readers.text import read_text

pytestmark = [pytest.mark.filterwarnings("error"), pytest.mark.filterwarnings("ignore::UserWarning")]


def rewritten(text, delimiter=",", cell=lambda cell: cell, **dialect):
    out = io.StringIO()
    csv.writer(out, delimiter=delimiter, **dialect).writerows(
        map(cell, row) for row in csv.reader(text.splitlines())
    )
    return out.getvalue()


WAYS = {
    "semicolons": lambda text: rewritten(text, ";", lambda cell: re.sub(r"(\d)\.(\d)", r"\1,\2", cell)),
    "tabs in UTF-16": lambda text: rewritten(text, "\t").encode("utf-16"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-be"),
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "titles in Windows-1252": lambda text: f"Zähler €\nExported,2024-01-31\n\n{text}".encode("cp1252"),
    "old Mac line ends": lambda text: text.replace("\n", "\r"),
    "blank rows": lambda text: text.replace("\n", "\n,,\n\n"),
    "padding commas": lambda text: text.replace("\n", ",,,\n"),
    "spaces": lambda text: rewritten(text, cell=" {} ".format),
    "all quoted": lambda text: rewritten(text, quoting=csv.QUOTE_ALL),
    "lower case": str.lower,
    "Excel's separator line": lambda text: "sep=|\n" + rewritten(text, "|"),
    "a space as the declared separator": lambda text: "sep= \n" + rewritten(text, " "),
    "a total below": lambda text: text + "Total,,,123\n",
    "gzip": lambda text: gzip.compress(text.encode()),
}


@pytest.mark.slow
@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("name", TABLES)
def test_every_format_however_it_was_saved(tmp_path, name, way):
    clean, found = (facts(saved(tmp_path, text)) for text in (TABLES[name], WAYS[way](TABLES[name])))
    assert found | {"notes": []} == clean | {"notes": []}


@pytest.mark.slow
@pytest.mark.parametrize("way", ["semicolons", "tabs in UTF-16", "all quoted", "padding commas"])
@pytest.mark.parametrize("name", MARKET_TABLES)
def test_other_markets_tables_however_they_were_saved(tmp_path, name, way):
    text = MARKET_TABLES[name]
    assert sums(saved(tmp_path, WAYS[way](text))) == sums(saved(tmp_path, text))


@pytest.mark.parametrize("pack", [bz2.compress, lzma.compress, lambda data: data])
def test_the_content_says_how_a_file_is_packed(tmp_path, pack):
    assert sums(saved(tmp_path, pack(plain(value=1).encode()), "a.csv.gz")) == {"load_kw": 48}


@pytest.mark.parametrize(
    "form",
    [
        *(
            "%d/%m/%Y %H:%M",
            "%m/%d/%y %I:%M:%S %p",
            "%d.%m.%Y, %H:%M",
            "%d-%b-%y %H:%M",
            "%Y%m%d%H%M",
            "%d.%m.%Y %H.%M",
        ),
        *("%a, %d %B %Y %H:%M", "%b %d, %Y %I %p", "%Y-%m-%dT%H:%M:%S.000", "%d.%m.%Y %H:%M - 23:59"),
    ],
)
def test_date_spellings(tmp_path, form):
    assert facts(saved(tmp_path, plain(form=f'"{form}"'))) == facts(saved(tmp_path, plain()))


def test_excel_serials_unix_time_and_a_row_of_units(tmp_path):
    clean = facts(saved(tmp_path, plain(value=1)))
    serials = "time,load_kw\n" + "".join(f"{44391 + hour / 24:.5f},1\n" for hour in range(48))
    assert facts(saved(tmp_path, serials)) == clean
    unix = "timestamp,load_kw\n" + "".join(f"{1626220800 + 3600 * hour},1\n" for hour in range(48))
    assert facts(saved(tmp_path, unix))["start"] == clean["start"] + "+00:00"
    assert facts(saved(tmp_path, plain("time,load\n,kW")))["quantities"]["load (kW)"]["unit"] == "kW"


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        *((cell, 1234.5) for cell in ("1,234.5", "1.234,5", "1 234,5", "1'234.5", "$1,234.50", "1,2345E+03")),
        *(("(7.5)", -7.5), ("\u22127,5", -7.5), ("1,234", 1234), ("0,234", 0.234), ("1.234", 1.234)),
    ],
)
def test_number_spellings(tmp_path, cell, value):
    assert sums(saved(tmp_path, plain(count=2, value=f'"{cell}"'))) == {"load_kw": 2 * value}


def test_an_unsettled_decimal_mark_asks(tmp_path):
    path = saved(tmp_path, plain(count=2, value="1.234").replace(",", ";"))
    with pytest.raises(InputError, match=r"line 2.*'1\.234'.*`decimal`"):
        read(path)
    assert [sums(path, decimal=mark)["load_kw"] for mark in ".,"] == [2.468, 2468]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"])
def test_text_saved_on_windows(tmp_path, encoding):
    assert (
        read_text(saved(tmp_path, 'name = "Café €"\r\nx = 1\r'.encode(encoding)))
        == 'name = "Café €"\nx = 1\n'
    )


SCRAPS = [
    *(
        b",",
        b";",
        b"\t",
        b"\n",
        b"\r",
        b'"',
        b"'",
        b"-",
        b".",
        b":",
        b"/",
        b"[",
        b"]",
        b"(",
        b" ",
        b"\0",
        b"\xff",
    ),
    *(
        b"0",
        b"9",
        b"99999999999999999999",
        b"1e999",
        b"nan",
        b"inf",
        b"24:00",
        b"Z",
        b"+10:00",
        b"300",
        b"200",
    ),
    *(b"I", b"400,", b"=", b"%", "²".encode(), "٣".encode(), b"2199", b"1900", b"\x1f"),
]


def mutated(data, rng):
    for _ in range(rng.randint(1, 4)):
        at = rng.randrange(min(len(data), rng.choice([150, 600, 10**6])) + 1)
        lines = data.split(b"\n")
        line = rng.randrange(len(lines))
        cells = lines[line].split(b",")
        cells[rng.randrange(min(len(cells), 10))] = rng.choice([b"", *SCRAPS])
        data = rng.choice(
            [
                data[:at] + rng.choice(SCRAPS) + data[at + rng.randint(0, 3) :],
                data[:at] + data[at + rng.randint(1, 30) :],
                data[:at] if rng.random() < 0.4 else data,
                b"\n".join([*lines[:line], b",".join(cells), *lines[line + 1 :]]),
                b"\n".join([*lines[:line], rng.choice(lines), *lines[line + rng.randint(0, 1) :]]),
            ]
        )
    return data


def damaged_samples():
    frame, book = pd.read_csv(io.StringIO(plain(count=6)), parse_dates=["time"]), io.BytesIO()
    frame.to_excel(book)
    periods = "Year,Month,Day,Period,a,b\n" + "".join(f"2020,3,29,{n},1,2\n" for n in range(1, 25))
    long = "date,time,id,kWh\n" + "".join(f"14/07/2021,{n // 2}:00,{n % 2},1\n" for n in range(48))
    texts = TABLES | {"periods": periods, "long": long, "offsets": plain(form="%Y-%m-%dT%H:%M+02:00")}
    texts |= {name: MARKET_TABLES[name] for name in ("miso", "new_england", "entsoe_table")}
    texts |= {
        "omie": omie(),
        "registers": fluvius(),
        "stacked": plain(count=6) + "Next\n" + plain(count=6, value=2),
    }
    texts |= {
        "entsoe": entsoe_document(entsoe_series({1: 4, 3: 5})),
        "green": green_button(([1, 2], 900, {})),
    }
    binary = {"xlsx": book.getvalue(), "parquet": frame.to_parquet(), "gzip": gzip.compress(plain().encode())}
    return {name: text.encode() for name, text in texts.items()} | binary


@pytest.mark.slow
@pytest.mark.parametrize("name", damaged_samples())
def test_a_damaged_series_gives_a_result_or_our_error(tmp_path, name, seeds=range(60)):
    data = damaged_samples()[name]
    for seed in seeds:
        rng = random.Random(seed)
        keys = rng.choice([{}, {}, {"zone": "Europe/Berlin"}, {"stamp": "end", "duplicates": "mean"}])
        with contextlib.suppress(InputError):
            series = read({"path": saved(tmp_path, mutated(data, rng)), **keys})
            assert (series.length_s > 0).all() and (series.absent >= 0).all(), seed
            days = to_days(series, rng.choice(["load", "price"]), 720, needs_unit=False)
            assert not pd.isna(days.values).any(), seed


def test_a_damaged_case_gives_a_grid_or_our_error(tmp_path, seeds=range(600)):
    data = case(after="k = mpc.bus(1, BASE_KV)^2;\nmpc.bus(:, [PD QD]) = mpc.bus(:, [PD, QD]) / k;").encode()
    for seed in seeds:
        with contextlib.suppress(InputError):
            grid = read_case(saved(tmp_path, mutated(data, random.Random(seed))))
            assert len(grid.load_mw) == len(grid.buses) and not pd.isna(grid.susceptance).any(), seed
