"""Small made-up files in the layouts of other markets and meters. Prices count up from 20 each day."""

import pandas as pd

AUTUMN, SPRING, WINTER = "2024-11-03", "2024-03-10", "2024-01-05"


def intervals(day, zone, step="h"):
    """Each interval's turn, and its start on the zone's clock."""
    first = pd.Timestamp(day, tz=zone)
    return list(enumerate(pd.date_range(first, first + pd.DateOffset(days=1), freq=step, inclusive="left")))


def lines(header, rows):
    return "\n".join([header, *rows, ""])


def nyiso(day=WINTER):
    header = (
        "Time Stamp,Name,PTID,LBMP ($/MWHr),Marginal Cost Losses ($/MWHr),Marginal Cost Congestion ($/MWHr)"
    )
    rows = (
        f"{at:%m/%d/%Y %H:%M},{zone},{ptid},{price},1.5,0.0"
        for n, at in intervals(day, "America/New_York")
        for zone, ptid, price in (("HUB", 7001, 20 + n), ("FAR", 7002, 99))
    )
    return lines(header, rows)


def pjm(day=WINTER):
    header = "datetime_beginning_utc,datetime_beginning_ept,pnode_id,pnode_name,type,system_energy_price_rt,"
    header += "total_lmp_rt,congestion_price_rt,marginal_loss_price_rt,row_is_current,version_nbr"
    form = "%m/%d/%Y %I:%M:%S %p"
    rows = (
        f"{at.tz_convert('UTC'):{form}},{at:{form}},{node},ZONE,18,{price},1,1,{version}"
        for n, at in intervals(day, "America/New_York")
        for node, price, version in (
            ("5,HUB", 0, "False,1"),
            ("5,HUB", 20 + n, "True,2"),
            ("8,FAR", 99, "True,1"),
        )
    )
    return lines(header, rows)


def ercot_day_ahead(day=WINTER):
    rows = (
        f"{at:%m/%d/%Y},{at.hour + 1:02}:00,{point},{price},{'NY'[at.fold]}"
        for n, at in intervals(day, "America/Chicago")
        for point, price in (("HUB", 20 + n), ("FAR", 99))
    )
    return lines("DeliveryDate,HourEnding,SettlementPoint,SettlementPointPrice,DSTFlag", rows)


def ercot_real_time(day=WINTER):
    """A load zone has a second price, weighted by energy, under the same name."""
    header = "Delivery Date,Delivery Hour,Delivery Interval,Repeated Hour Flag,Settlement Point Name,"
    others = [(f"NODE{n},RN", 99) for n in range(5)] + [("FAR,LZ", 99), ("FAR,LZEW", 98)]
    rows = (
        f"{at:%m/%d/%Y},{at.hour + 1},{n % 4 + 1},{'NY'[at.fold]},{point},{price}"
        for n, at in intervals(day, "America/Chicago", "15min")
        for point, price in (("HUB,HU", 20 + n // 4), *others)
    )
    return lines(header + "Settlement Point Type,Settlement Point Price", rows)


def caiso(day=WINTER):
    header = "INTERVALSTARTTIME_GMT,INTERVALENDTIME_GMT,OPR_DT,OPR_HR,OPR_INTERVAL,NODE_ID_XML,NODE,"
    form = "%Y-%m-%dT%H:%M:%S-00:00"
    rows = (
        f"{at.tz_convert('UTC'):{form}},{at.tz_convert('UTC') + pd.Timedelta('1h'):{form}},{day},{n + 1},0,"
        f"HUB,HUB,DAM,{kind},1,{price},{group}"
        for group, kind in enumerate(("MCC,LMP_CONG_PRC", "LMP,LMP_PRC", "MCE,LMP_ENE_PRC"))
        for n, at in intervals(day, "America/Los_Angeles")[::-1]
        for price in [(2, 20 + n, 18 + n)[group]]
    )
    return lines(header + "MARKET_RUN_ID,LMP_TYPE,XML_DATA_ITEM,POS,MW,GROUP", rows)


def miso(day=WINTER):
    title = f"Made-up day-ahead prices\n{pd.Timestamp(day):%m/%d/%Y}\n\n,,,Hours end on EST\n"
    prices = {"HUB,Hub,LMP": range(20, 44), "HUB,Hub,MCC": [2] * 24, "FAR,Loadzone,LMP": [99] * 24}
    rows = (",".join([key, *map(str, each)]) for key, each in prices.items())
    return title + lines("Node,Type,Value," + ",".join(f"HE {n}" for n in range(1, 25)), rows)


def new_england(day=WINTER):
    """In spring it leaves out the hour that ends at 2, where ERCOT leaves out the next."""
    top = "C,Made-up hourly prices\nH,Date,Hour Ending,Location ID,Location Name,Locational Marginal Price,"
    top += "Energy Component,Congestion Component\nH,Date,HE,String,String,Number,Number,Number"
    rows = (
        f"D,{at:%m/%d/%Y},{at.hour + 1 + (day == SPRING and n == 1):02}{'X' * at.fold},{place},{price},18,2"
        for n, at in intervals(day, "America/New_York")
        for place, price in (("4100,HUB", 20 + n), ("4101,FAR", 99))
    )
    return lines(top, [*rows, "T,48 lines"])


def spp(day=WINTER):
    form = "%m/%d/%Y %H:%M:%S"
    rows = (
        f"{end:{form}},{end.tz_convert('UTC'):{form}},{place},{price},1,1,18"
        for n, at in intervals(day, "America/Chicago")
        for end in [at + pd.Timedelta("1h")]
        for place, price in (("HUB", 20 + n), ("FAR", 99))
    )
    return lines("Interval,GMTIntervalEnd,Settlement Location,LMP,MLC,MCC,MEC", rows)


def entsoe_table(day="2025-01-02", sequences=("Without Sequence",)):
    """Only the stamps beside a clock change name their season."""

    def stamp(at):
        changing = (at - pd.Timedelta("2h")).utcoffset() != (at + pd.Timedelta("2h")).utcoffset()
        return f"{at:%d/%m/%Y %H:%M:%S}" + f" ({at:%Z})" * changing

    rows = (
        f"{stamp(at)} - {stamp(at + pd.Timedelta('1h'))},BZN|XX,{sequence},{20 + n + 100 * turn},,"
        for n, at in intervals(day, "Europe/Berlin")
        for turn, sequence in enumerate(sequences)
    )
    header = "MTU (CET/CEST),Area,Sequence,Day-ahead Price (EUR/MWh),Intraday Period (CET/CEST),"
    return lines(header + "Intraday Price (EUR/MWh)", rows)


def omie(day="2025;01;02", periods=24):
    return lines("MARGINALPDBC;", [*(f"{day};{n + 1};99.5;{20 + n};" for n in range(periods)), "*"])


def fluvius():
    rows = (
        f"{at:%d-%m-%Y;%H:%M:%S};{at + pd.Timedelta('1h'):%d-%m-%Y;%H:%M:%S};1SAG1;"
        f"{way} {'Dag' if 7 <= n < 22 else 'Nacht'};{kwh};kWh;{'Geschat' if n == 3 else 'Uitgelezen'}"
        for n, at in intervals("2024-01-15", None)
        for way, kwh in (("Afname", "0,500"), ("Injectie", "0,200"))
    )
    header = (
        "Van (datum);Van (tijdstip);Tot (datum);Tot (tijdstip);Meter;Register;Volume;Eenheid;Validatiestatus"
    )
    return lines(header, rows)


def tags(**fields):
    return "".join(
        f"<{tag.replace('__', '.')}>{text}</{tag.replace('__', '.')}>" for tag, text in fields.items()
    )


def entsoe_series(
    points, resolution="PT60M", tag="price__amount", start="2025-01-10T23:00Z", hours=4, **about
):
    span = tags(start=start, end=f"{pd.Timestamp(start) + pd.Timedelta(hours=hours):%Y-%m-%dT%H:%MZ}")
    inner = "".join(tags(Point=tags(position=at, **{tag: value})) for at, value in points.items())
    period = tags(timeInterval=span, resolution=resolution) + inner
    return tags(TimeSeries=tags(**{"curveType": "A03", "currency_Unit__name": "EUR", **about}, Period=period))


def entsoe_document(*series, kind="Publication"):
    root = f"{kind}_MarketDocument"
    return f'<?xml version="1.0" encoding="UTF-8"?>\n<{root} xmlns="urn:made-up">{"".join(series)}</{root}>'


def green_button(*channels, clock=-8):
    """A channel is its readings, their length in seconds, and its reading type's fields. Types come last."""

    def entry(kind, content, own, *related):
        links = f'<link rel="self" href="{own}"/>' + "".join(
            f'<link rel="related" href="{to}"/>' for to in related
        )
        return tags(entry=links + tags(content=f'<espi:{kind} xmlns="urn:espi">{content}</espi:{kind}>'))

    entries, types = [entry("LocalTimeParameters", tags(tzOffset=3600 * clock), "Clock/1")], []
    for at, (values, seconds, fields) in enumerate(channels or [([500] * 24, 3600, {})]):
        fields = {"uom": 72, "flowDirection": 1, "meter": 1, "service": 0, "quality": 0, **fields}
        point, quality = f"UsagePoint/{fields.pop('meter')}", tags(quality=fields.pop("quality"))
        readings = "".join(
            tags(IntervalReading=tags(ReadingQuality=quality, timePeriod=period, value=value))
            for n, value in enumerate(values)
            for period in [tags(duration=seconds, start=1704441600 + n * seconds)]
        )
        entries += [
            entry("UsagePoint", tags(ServiceCategory=tags(kind=fields.pop("service"))), point),
            entry("MeterReading", "", f"{point}/MeterReading/{at}", f"ReadingType/{at}"),
            entry("IntervalBlock", readings, f"{point}/MeterReading/{at}/IntervalBlock/1"),
        ]
        types.append(entry("ReadingType", tags(**fields), f"ReadingType/{at}"))
    return f'<feed xmlns="urn:atom" xmlns:espi="urn:espi">{"".join(entries + types)}</feed>'


MARKET_TABLES = {
    each.__name__: each()
    for each in (nyiso, pjm, ercot_day_ahead, caiso, miso, new_england, spp, entsoe_table)
}
