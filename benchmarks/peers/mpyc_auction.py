"""A uniform-price auction on shares in MPyC, with three parties on loopback. Its argument is an .npz file.

That holds `curves` [bidder, period, side, level] and `demand_mw` [period]. A backstop sells at the top level.
The first party shares the curves, the price's level is opened, and the first party gets the awards.
"""

import json
import socket
import subprocess
import sys
import time
from contextlib import ExitStack
from functools import partial

import numpy as np


async def auction(mpc, file):
    asyncio_loop = mpc._loop
    asyncio_loop.create_server = partial(asyncio_loop.create_server, host="127.0.0.1")  # not every address
    number, case = mpc.SecFxp(64), np.load(file)
    curves, demand_mw = case["curves"], case["demand_mw"]
    await mpc.start()
    started = time.process_time()
    shared = mpc.input(number.array(curves if mpc.pid == 0 else curves * 0, integral=False), senders=0)
    total, top = shared.sum(axis=0), curves.shape[3] - 1
    short = total[:, 0, :-1] - total[:, 1, 1:] < demand_mw[:, None] - 1e-6
    level = np.rint((await mpc.output(short)).sum(1).astype(float)).astype(int)

    def at(side, places):
        picked = mpc.np_stack(
            [shared[:, period, side, int(each)] for period, each in enumerate(places.clip(0, top))], 1
        )
        return picked * ((places >= 0) & (places <= top)).astype(int)

    sold, bought = at(0, level - 1), at(1, level)
    offers, purchases = at(0, level) - sold, bought - at(1, level + 1)
    gap, offered = (bought - sold).sum(axis=0) + demand_mw, offers.sum(axis=0)
    taken = mpc.np_minimum(gap, offered)
    turned_away = (gap - taken) * (level < top).astype(int)
    shares = [
        part / (whole + 2.0**-30) for part, whole in ((taken, offered), (turned_away, purchases.sum(axis=0)))
    ]
    award_mw = await mpc.output(sold - bought + offers * shares[0] + purchases * shares[1], receivers=0)
    seconds = sum(await mpc.transfer(time.process_time() - started))
    await mpc.shutdown()
    if mpc.pid == 0:
        print(json.dumps({"level": level.tolist(), "award_mw": award_mw.tolist(), "cpu_seconds": seconds}))


def launch(file):
    with ExitStack() as held:
        ports = [
            held.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1] for _ in range(3)
        ]
    command = [sys.executable, __file__, file, "--no-log", *(f"-P127.0.0.1:{port}" for port in ports)]
    parties = [subprocess.Popen([*command, f"-I{index}"]) for index in range(3)]
    sys.exit(max(party.wait() for party in parties))


if len(sys.argv) == 2:
    launch(sys.argv[1])
else:
    from mpyc.runtime import mpc

    mpc.run(auction(mpc, sys.argv[1]))
