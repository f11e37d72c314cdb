"""Small made-up files in each format that gridbid reads."""

import warnings
from datetime import datetime, timedelta

from gridbid.readers.days import to_days
from gridbid.readers.read import inspect, read


def stamps(start, count, minutes=60, form="%Y-%m-%d %H:%M"):
    first = datetime.fromisoformat(start)
    return [(first + timedelta(minutes=minutes * step)).strftime(form) for step in range(count)]


def plain(header="time,load_kw", start="2021-07-14", count=48, minutes=60, form="%Y-%m-%d %H:%M", value=None):
    """Values count up from 1000.5, unless one is given."""
    rows = enumerate(stamps(start, count, minutes, form))
    return (
        "\n".join([header, *(f"{at},{1000.5 + row if value is None else value}" for row, at in rows)]) + "\n"
    )


def aemo(start="2021-07-14 00:30", count=48, minutes=30, price=70, demand=12, region="NSW1"):
    rows = (
        f"{region},{at},{demand},{price},TRADE\n" for at in stamps(start, count, minutes, "%Y/%m/%d %H:%M:%S")
    )
    return "REGION,SETTLEMENTDATE,TOTALDEMAND,RRP,PERIODTYPE\n" + "".join(rows)


def mms():
    """Two tables and two regions, newest first, with an intervention run at 999."""
    lines = ["C,NEMP.WORLD,DISPATCHIS,AEMO,PUBLIC", "I,DISPATCH,CASE_SOLUTION,2,SETTLEMENTDATE,RUNNO"]
    lines += ['D,DISPATCH,CASE_SOLUTION,2,"2021/12/01 00:05:00",1']
    lines += [
        "I,DISPATCH,PRICE,4,SETTLEMENTDATE,REGIONID,INTERVENTION,RRP,RAISEREGRRP,LOWERREGRRP,RAISE6SECRRP"
    ]
    for at in reversed(stamps("2021-12-01 00:05", 12, 5, "%Y/%m/%d %H:%M:%S")):
        for row in ("SA1,0,20,3,4,1", "NSW1,1,999,999,999,1", "NSW1,0,50,7,9,2"):
            lines.append(f'D,DISPATCH,PRICE,4,"{at}",{row}')
    return "\n".join([*lines, 'C,"END OF REPORT",41\n'])


def wem():
    rows = [f"{at[:10]},{at},1500,{price}" for price, at in enumerate(stamps("2020-01-01 08:00", 48, 30))]
    return "\n".join(["Trading Date,Trading Interval,Total Generation (MW),Final Price ($/MWh)", *rows, ""])


def wem_live():
    rows = [f"{at},{'40,1500' if row < 4 else '999,'}" for row, at in enumerate(stamps("2021-11-19", 6, 30))]
    return "\n".join(["TRADING_DAY_INTERVAL,PRICE,ACTUAL_TOTAL_GENERATION", *rows, ""])


def ausgrid(days=("14/07/2012", "15/07/2012"), quality=True):
    """Home 1 uses 0.5 kWh a half hour and 0.25 controlled; home 2 uses 1. Each makes 0.125."""
    times = ",".join(f"{slot // 2 % 24}:{slot % 2 * 30:02}" for slot in range(1, 49))
    lines = [
        "Made-up solar homes,,,",
        f"Customer,Generator Capacity,Postcode,Consumption Category,date,{times}",
    ]
    lines[1] += ",Row Quality" * quality
    for home, kw, channels in (
        (1, 3.5, {"GC": 0.5, "CL": 0.25, "GG": 0.125}),
        (2, 1, {"GC": 1, "GG": 0.125}),
    ):
        for day in days:
            lines += [
                f"{home},{kw},2076,{key},{day}{f',{kwh}' * 48}{',' * quality}"
                for key, kwh in channels.items()
            ]
    return "\n".join(lines) + "\n"


def nem12_day(day="20210714", value=0.25, count=48, quality="A"):
    return f"300,{day}{f',{value}' * count},{quality},,,20210801000000,\n"


def nem12_channel(suffix="E1", unit="kWh", minutes=30, nmi="NMI0000001"):
    return f"200,{nmi},E1B1,1,{suffix},N1,METER1,{unit},{minutes},\n"


def nem12(*records):
    records = records or (nem12_channel(), nem12_day(), nem12_channel("B1", "Wh"), nem12_day(value=100))
    return f"100,NEM12,202108010000,MDA1,RET1\n{''.join(records)}900\n"


def case(load=70, rating=0, cost="2 0 0 3 0 12 0", after=""):
    return f"""function mpc = two_buses
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
    1 3 0 0 0 0 1 1 0 11 1 1.1 0.9;  % it's the slack
    2 1 {load} 0 0 0 1 1 0 11 1 1.1 0.9;
];
mpc.gen = [1 0 0 0 0 1 100 1 100 0];
mpc.branch = [1 2 0.03 0.04 0 {rating} 0 0 0.5 0 1 -360 360];
mpc.gencost = [{cost}];
mpc.bus_name = {{'North; 100% ]'; 'South'}};
{after}
"""


TABLES = {
    "plain": plain(),
    "aemo": aemo(),
    "mms": mms(),
    "wem": wem(),
    "wem_live": wem_live(),
    "ausgrid": ausgrid(),
    "nem12": nem12(),
}


def saved(folder, content, name="data.csv"):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def facts(path, **keys):
    with warnings.catch_warnings(action="ignore"):
        return inspect(path, **keys)


def sums(path, **keys):
    return {name: each["sum"] for name, each in facts(path, **keys)["quantities"].items()}


def days_of(path, quantity, minutes=60, offset=None, **keys):
    with warnings.catch_warnings(action="ignore"):
        return to_days(read({"path": path, **keys}), quantity, minutes, offset)
