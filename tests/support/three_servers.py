"""Runs a protocol on shares for three servers in step, with no market around it."""

import os

import numpy as np

from gridbid.market.privacy.mpc.protocols.shares import Server, Shares


def split(values):
    """Each server's shares of these whole numbers."""
    values = np.asarray(values, np.int64)
    pads = [np.frombuffer(os.urandom(values.nbytes), np.int64).reshape(values.shape) for _ in range(2)]
    parts = [values - pads[0] - pads[1], *pads]
    return [Shares(parts[at].copy(), parts[(at + 1) % 3].copy()) for at in range(3)]


def play(protocol, *secrets, heard=None):
    """What `protocol(server, *shares)` returns at each server. `heard` gets what the first one hears."""
    keys, shares = [os.urandom(16) for _ in range(3)], [split(each) for each in secrets]
    servers = [Server(at, keys[at], keys[(at + 1) % 3]) for at in range(3)]
    running = [protocol(server, *(each[at] for each in shares)) for at, server in enumerate(servers)]
    answers, results = [None] * 3, []
    while not results:
        sent = []
        for rounds, answer in zip(running, answers, strict=True):
            try:
                sent.append(rounds.send(answer).copy())
            except StopIteration as stop:
                results.append(stop.value)
        answers = sent[1:] + sent[:1]
        if heard is not None and answers:
            heard.append(answers[0].copy())
    return results


def compute(protocol, *secrets):
    """The secret that the protocol's result stands for."""
    results = play(protocol, *secrets)
    for at in range(3):
        np.testing.assert_array_equal(results[at].second, results[(at + 1) % 3].first)
    a, b, c = (each.first for each in results)
    return a ^ b ^ c if a.dtype.kind == "u" else a + b + c
