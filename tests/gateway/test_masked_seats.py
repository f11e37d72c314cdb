"""A seat in a masked auction masks its own bid, and one that fails is a drop-out."""

import numpy as np
import pytest
from private_runs import town
from served import Meddling, Served, hosted, trio

from gridbid import GridbidError, InputError, RunWarning, audit, host_seat
from gridbid.core.clock import Window
from gridbid.gateway import gateway_pb2 as pb
from gridbid.gateway.client import Client
from gridbid.gateway.wire import MESSAGE_BYTES, from_array, from_notice, to_exact_array, to_notice
from gridbid.market.messages import Step
from gridbid.simulation.running.driver import run

pytestmark = pytest.mark.filterwarnings("ignore::gridbid.ResultWarning", "ignore::gridbid.InputWarning")
RECOVER, BISECTION = {"on_dropout": "recover"}, {"search": "bisection"}


def masked(days=2, **privacy):
    return town() | {"days": days, "placement": "inline", "privacy": {"mode": "masked", **privacy}}


def name_of(event):
    return event.step.public["step"].text


def played(folder, scenario, meddle, books=True):
    served = Served(scenario, folder, "town-2")
    with Meddling(served, "town-2", meddle) as client:
        host_seat(client, scenario, books=books)
    assert max(served.result().summary["balance"].values()) < 1e-9
    return served.result()


def test_a_step_keeps_every_bit_and_its_order():
    arrays = {
        "mask": np.array([[2**64 - 1, 2**53 + 1]], np.uint64),
        "key": np.arange(256, dtype=np.uint8)[None],
        "quanta": np.array([[-(2**62) - 1]]),
        "none": np.zeros((1, 0, 3), np.uint64),
    }
    sent = Step("em", "energy", Window(0, 0, 24, 60, 0), {"inner": arrays}, arrays)
    got = from_notice(Step, pb.Notice.FromString(to_notice(sent).SerializeToString()))
    assert list(got.public["inner"]) == list(arrays)
    for name, values in arrays.items():
        np.testing.assert_array_equal(got.public["inner"][name], values, strict=True)
        np.testing.assert_array_equal(got.own[name], values[0], strict=True)


@pytest.mark.slow
@pytest.mark.parametrize("privacy", [{}, RECOVER, BISECTION, {"mode": "noisy"}, {"dropout": 0.2}], ids=str)
def test_a_hosted_member_gives_the_inside_digest_and_sends_only_masks(tmp_path, privacy):
    sent = []
    result = played(
        tmp_path / "run", masked(**privacy), lambda _, response: sent.append(response) or response
    )
    assert result.digest == run(masked(**privacy), tmp_path / "inside").digest
    assert {array.type for each in sent for array in each.arrays.values()} == {
        pb.Array.UINT8,
        pb.Array.UINT64,
    }
    uploads = np.concatenate(
        [from_array(r.arrays["upload"], "").ravel() for r in sent if "upload" in r.arrays]
    )
    assert np.abs(uploads.view(np.int64)[uploads > 0]).min() > 1e12  # which is 1 MW, the most that it bids


def test_without_its_books_a_seat_is_paid_what_it_reported_to_the_settlement_actor(tmp_path):
    served = Served(masked(), tmp_path / "run", "town-2")
    hosted(served, "town-2", masked())
    result, inside = served.result(), run(masked(), tmp_path / "inside")
    ours, theirs = (each.private("town").query("member == 1") for each in (result, inside))
    assert ours.profit.tolist() == theirs.cash_em.tolist() and ours.profit.any()
    assert set(result.private("town", "bids").member) == {0, 2, 3, 4, 5}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("privacy", "step", "nth", "dropped", "restarts", "unopened"),
    [
        ({}, "keys", 0, 1, 0, 0),
        ({}, "upload", 0, 1, 1, 0),
        ({}, "unmask", 0, 1, 0, 1),
        (RECOVER, "shares", 0, 1, 1, 0),
        (RECOVER, "upload", 0, 1, 0, 0),
        (RECOVER, "unmask", 0, 1, 0, 0),
        (BISECTION, "upload", 3, 1, 0, 1),
        ({}, "award", 0, 0, 0, 0),
    ],
    ids=str,
)
def test_a_seat_that_leaves_out_a_step_drops_out(tmp_path, privacy, step, nth, dropped, restarts, unopened):
    turns = iter(range(1000))
    result = played(
        tmp_path / "run",
        masked(**privacy),
        lambda event, response: None if name_of(event) == step and next(turns) == nth else response,
    )
    counts = result.summary["privacy"]
    assert (counts["dropped"], counts["restarts"], counts["unopened"]) == (dropped, restarts, unopened)
    first_day = result.private("town").query("member == 1 and day == 0")
    assert first_day.profit.any() == (privacy == RECOVER and step == "unmask")
    # An award that it did not report is bought outside, and its own ledger of that day is set aside.
    assert (counts["imbalance"]["em"] > 1e-6) == (step == "award")
    assert result.summary["seats"]["town-2"]["days_without_books"] == (step == "award")
    inside = run(masked(**privacy), tmp_path / "inside")
    assert result.prices.query("day == 1").equals(inside.prices.query("day == 1"))


@pytest.mark.parametrize(
    "spoil",
    [lambda v: v[..., 1:], lambda v: v.astype(float), lambda v: v[None]],
    ids=["short", "floats", "axes"],
)
def test_a_misshapen_answer_is_refused(tmp_path, spoil):
    def meddle(event, response):
        if "upload" in response.arrays:
            response.arrays["upload"].CopyFrom(
                to_exact_array(spoil(from_array(response.arrays["upload"], "")))
            )
        return response

    with pytest.warns(RunWarning, match="'upload' needs the type uint64 and the shape"):
        counts = played(tmp_path / "run", masked(), meddle).summary["privacy"]
    assert (counts["dropped"], counts["unopened"], counts["imbalance"]["em"] < 1e-6) == (2, 0, True)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["keys", "boxes", "upload", "seed", "report"])
def test_nonsense_of_the_right_shape_sets_no_price(tmp_path, name):
    def meddle(event, response):
        if name in response.arrays:
            size = len(response.arrays[name].content)
            low_order = (1).to_bytes(32, "little") * 2
            response.arrays[name].content = (
                low_order if name == "keys" else np.random.default_rng(0).bytes(size)
            )
        return response

    scenario = masked() if name == "seed" else masked(**RECOVER)
    result = played(tmp_path / "run", scenario, meddle, books=False)
    assert result.summary["privacy"]["unopened"] == (0 if name == "report" else 2)
    assert not result.private("town").query("member == 1").profit.any()


def test_absent_seats_do_not_count_towards_the_bidders_that_a_sum_needs(tmp_path):
    for seats, unopened in ((["town-1"], 0), (["town-1", "town-2"], 2)):
        with pytest.warns(RunWarning, match="missed 2 calls"):
            folder = tmp_path / str(unopened)
            result = Served(masked(transcript=True), folder, *seats, wait_seconds=0.01).result()
        assert result.summary["privacy"]["unopened"] == unopened
        assert len(audit(folder).leakage)


def test_a_seat_keeps_to_the_privacy_of_its_own_copy(tmp_path):
    served = Served(trio(), tmp_path / "sealed", "A")
    with pytest.raises(InputError, match=r"privacy\.mode: the server has 'sealed'"):
        hosted(served, "A", trio(privacy={"mode": "masked"}))
    hosted(served, "A", trio())

    class Deceived(Client):
        def events(self, keeps_books=False):
            for event in super().events(keeps_books):
                call = pb.Event(sequence=event.sequence, call=pb.Call(notice=event.step))
                yield call if event.HasField("step") else event

    served = Served(masked(), tmp_path / "masked", "town-2")
    for own, message in (
        ({"privacy.price_levels": 128}, r"privacy\.price_levels: the server has 64"),
        ({"participants.town.count": 7}, r"markets\.em\.bidders: the server has other bidders"),
    ):
        with pytest.raises(InputError, match=message):
            hosted(served, "town-2", masked(), own)
    with pytest.raises(InputError, match="host_seat"):
        served.play("town-2", lambda call: None)
    with pytest.raises(GridbidError, match="in the clear"):
        host_seat(Deceived(served.address, served.tokens["town-2"]), masked())
    hosted(served, "town-2", masked())
    assert served.result().summary["seats"]["town-2"]["missed"] == 0


@pytest.mark.slow
def test_an_upload_may_pass_the_limit_of_a_message(tmp_path):
    scenario, sizes = masked(days=1, price_levels=4096) | {"replicas": 33}, []
    result = played(tmp_path / "run", scenario, lambda _, each: sizes.append(each.ByteSize()) or each)
    assert max(sizes) > MESSAGE_BYTES and result.summary["privacy"]["dropped"] == 0
