"""What is made of records that arrive in slices: the balance check, and the joined tables."""

import numpy as np
import pandas as pd
import pytest

from gridbid.core.records import MEMBER_DAY, Block
from gridbid.simulation.results import tables
from gridbid.simulation.results.balance import Balance, Span, accounts_of, sum_ledgers
from gridbid.simulation.results.digest import Digest

DAY = range(7, 8)
PAID = [10.0, 20.0, 30.0, 40.0]


def block(table, market, first_member, **lines):
    columns = {line: np.array(values)[None, :, None] for line, values in lines.items()}
    return Block(table, market, MEMBER_DAY, np.array(DAY), np.zeros(1, int), first_member, 0, columns)


def checked(own, accounts_at_host, demand_paid=100.0):
    """Two hosts with two members each. The operator has the accounts of those that lack their own."""
    system = block("public/system", "em", 0, cash_demand=[-demand_paid])
    operator, sums = [system._replace(columns={"cash_demand": system.columns["cash_demand"][:, 0]})], []
    if not accounts_at_host:
        operator.append(block("accounts/firms", "em", 0, cash_em=PAID))
    for first in (0, 2):
        span, rows = Span("firms", range(first, first + 2), range(1)), slice(first, first + 2)
        host = [block("private/firms/daily", None, first, cash_em=own[rows])]
        host += [block("accounts/firms", "em", first, cash_em=PAID[rows])] * accounts_at_host
        sums += sum_ledgers(host + accounts_of(operator, span), DAY, [span])
    (balance := Balance()).add(sums + sum_ledgers(operator, DAY, []), DAY, 1)
    return balance


@pytest.mark.parametrize("accounts_at_host", [False, True])
def test_the_balance_is_the_same_whoever_keeps_the_accounts(accounts_at_host):
    assert checked(PAID, accounts_at_host) == Balance()
    swapped = checked([10.0, 20.0, 40.0, 30.0], accounts_at_host)  # which the host's total does not show
    assert swapped == Balance(0, 20 / 100, "group 'firms' and the operator differ on cash_em")
    short = checked(PAID, accounts_at_host, demand_paid=70.0)
    assert short == Balance(0, 30 / 90, "the cash_* lines of market 'em' do not sum to 0")
    assert checked([10.0, 20.0, 30.0, np.nan], accounts_at_host).money_error == np.inf


def test_a_group_larger_than_a_row_group_keeps_its_names(tmp_path, monkeypatch):
    monkeypatch.setattr(tables, "_ROW_GROUP", 2)
    writer = tables.TableWriter(tmp_path, lambda _: iter("abcde"))
    slices = [block("private/firms/daily", None, 0, profit=[1.0, 2.0, 3.0])]
    slices += [block("private/firms/daily", None, 3, profit=[4.0, 5.0], cash_fine=[6.0, 7.0])]
    writer.add(slices, DAY.start, Digest())
    writer.finish()
    found = pd.read_parquet(tmp_path / "private/firms/daily.parquet")
    assert found[["name", "profit", "cash_fine"]].to_dict("list") == {
        "name": list("abcde"),
        "profit": [1, 2, 3, 4, 5],
        "cash_fine": [0, 0, 0, 6, 7],
    }
