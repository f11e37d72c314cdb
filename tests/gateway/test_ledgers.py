import numpy as np
import pytest
from served import Raw, Served, offer, status, trio

from gridbid import RunWarning
from gridbid.gateway import gateway_pb2 as pb
from gridbid.gateway.client import Client
from gridbid.gateway.hosting import host_seat
from gridbid.gateway.ledgers import Auditor
from gridbid.gateway.mailbox import BooksInParts
from gridbid.gateway.wire import MESSAGE_BYTES, RefusedError, to_array
from gridbid.simulation.running.driver import run


def table(name="daily", axes=("replica",), days=(0,), market="", first_periods=(), columns=None):
    columns = {"profit": [[1.0]]} if columns is None else columns
    columns = [pb.Column(name=key, values=to_array(values)) for key, values in columns.items()]
    return pb.Table(
        name=name, axes=axes, days=days, market=market, first_periods=first_periods, columns=columns
    )


@pytest.mark.parametrize(
    "tables",
    [
        [],
        [table(), table()],
        [table(days=[1])],
        [table(market="em")],
        [table(columns={"cash_em": [[1.0]]})],
        [table(columns={"profit": [[np.nan]]})],
        [table(columns={"profit": [[1.0, 2.0]]})],
        *([table(), table(name)] for name in ("../public/daily", "a/b", "bids", "missed", "", "x\n")),
        *([table(), table("x", columns={key: [[1]]})] for key in ("member", "day", "name", "period", "=1")),
        [table(), table("x", axes=["member"])],
        [table(), table("x", axes=[])],
        [table(), table("x", market="other")],
        [table(), table("x", columns={})],
        [table(), table("x", days=[], columns={"a": np.ones((0, 1))})],
        [table(), table("x", first_periods=[1, 2])],
        [table(), table("x", columns={"a": [[1]], "b": [1]})],
        [table(), table("x", columns={f"a{number}": [[1]] for number in range(501)})],
    ],
)
def test_books_that_are_not_the_seats_own_rows_are_refused(tables):
    auditor = Auditor(pb.Seat(group="sellers", member=2, replicas=1, markets={"em": "{}"}))
    with pytest.raises(RefusedError, match="INVALID_ARGUMENT"):
        auditor.checked(range(1), tables)
    blocks = auditor.checked(range(1), [table(), table("x", market="em")])
    assert [(each.table, each.first_member) for each in blocks][1] == ("private/sellers/x", 2)


def test_false_books_are_stored_as_given_and_fail_the_balance(tmp_path):
    with pytest.warns(RunWarning, match="the ledgers do not balance"):
        served = Served(trio(days=1), tmp_path / "run", "A")
        raw = Raw(served, served.tokens["A"])
        raw.submit(raw.until(keeps_books=True).sequence, offer())
        due = raw.until("books_due", keeps_books=True).sequence
        assert status(raw.stub.HandIn, pb.Books(sequence=due), **raw.options) == "INVALID_ARGUMENT"
        books = pb.Books(sequence=due, tables=[table(columns={"profit": [[9e3]], "cash_em": [[True]]})])
        assert [raw.stub.HandIn(books, **raw.options).duplicate for _ in range(2)] == [False, True]
        raw.until("end")
        assert served.result().profits.query("name == 'A'").profit.tolist() == [9e3]


@pytest.mark.slow
def test_books_over_the_limit_of_a_message_go_in_parts(tmp_path):
    """The last day's learned policies of 2,000 replicas take more than one message holds."""
    overrides = {"days": 1, "replicas": 2000, "placement": "inline", "learner": "q", "bidders": 2}
    served, sizes = Served("alliances", tmp_path / "run", "VPP1", overrides=overrides), []

    class Measured(Client):
        def hand_in(self, sequence, tables):
            sizes.append(sum(each.ByteSize() for each in tables))
            return super().hand_in(sequence, tables)

    with Measured(served.address, served.tokens["VPP1"]) as client:
        host_seat(client, "alliances", overrides, books=True)
    assert sizes[0] > MESSAGE_BYTES and served.result().summary["seats"]["VPP1"]["days_without_books"] == 0
    assert served.result().digest == run("alliances", tmp_path / "inside", overrides=overrides).digest


def test_parts_may_be_sent_again_but_not_out_of_order_or_without_end():
    parts, whole = BooksInParts(replicas=1), pb.Books(tables=[table()])
    packed = whole.SerializeToString()
    first, last = (
        pb.BooksPart(offset=at, size=len(packed), content=packed[at:end]) for at, end in ((0, 9), (9, None))
    )
    assert [parts.add(1, part) for part in (first, first, last, last)] == [None, None, whole, whole]
    for part, said in (
        (last, "INVALID_ARGUMENT: send the parts in order"),
        (pb.BooksPart(size=1, content=b"12"), "INVALID_ARGUMENT: send the parts in order"),
        (pb.BooksPart(size=1, content=b"\xff"), "INVALID_ARGUMENT: .*no Books"),
        (pb.BooksPart(size=2**26 + 1), "RESOURCE_EXHAUSTED: .*limit is 64"),
    ):
        with pytest.raises(RefusedError, match=said):
            parts.add(2, part)
