"""A cohort or the provider of the shared-storage service in an open seat."""

from threading import Event

import numpy as np
import pytest
from served import PATIENCE_S, Meddling, Raw, Served, failing_once, hosted, in_thread, status
from storage_runs import COHORTS, SMALL

from gridbid import RunWarning, host_seat
from gridbid.core.errors import ActorLostError
from gridbid.gateway import gateway_pb2 as pb
from gridbid.gateway.mailbox import Mailbox
from gridbid.gateway.wire import from_array, in_chunks, to_array
from gridbid.simulation.running.driver import run

pytestmark = pytest.mark.filterwarnings("ignore::gridbid.ResultWarning", "ignore::gridbid.InputWarning")
Action = pb.ServiceRequest
SEALED = SMALL | {COHORTS + "count": 4, "markets.service.matching.trial_days": 1, "replicas": 2}
MASKED = SEALED | {"privacy.mode": "masked"}
each_mode = pytest.mark.parametrize("overrides", [SEALED, MASKED], ids=["sealed", "masked"])


def balanced(result):
    return max(result.summary["balance"].values()) < 1e-9


@pytest.mark.slow
@each_mode
def test_a_hosted_provider_and_cohort_give_the_inside_digest(tmp_path, overrides):
    served = Served("storage", tmp_path / "run", "provider", "cohorts-2", overrides=overrides)
    for each in [in_thread(hosted, served, seat, "storage", overrides, books=True) for seat in served.tokens]:
        each.result(PATIENCE_S)
    assert served.result().digest == run("storage", tmp_path / "inside", overrides=overrides).digest


@pytest.mark.slow
@each_mode
@pytest.mark.parametrize("seats", [["provider"], ["cohorts-1"], ["cohorts-1", "cohorts-2"]], ids=str)
def test_the_ledgers_balance_without_absent_seats(tmp_path, overrides, seats):
    with pytest.warns(RunWarning, match="missed"):
        result = Served("storage", tmp_path / "run", *seats, overrides=overrides, wait_seconds=0.01).result()
    assert balanced(result) and result.private("cohorts").query("member == 3").mwh_load.max() < 0
    served_mwh = result.private("provider").mwh_service
    assert served_mwh.any() == (seats != ["provider"] and not (overrides is MASKED and len(seats) == 2))


@pytest.mark.slow
@pytest.mark.parametrize("step", ["keys", "upload", "unmask", "report"])
def test_a_cohort_may_drop_out_at_any_step(tmp_path, step):
    def meddle(event, response):
        silent = event.step.public["step"].text == step and event.step.window.day == 1
        return None if silent else response

    served = Served("storage", tmp_path / "run", "cohorts-1", overrides=MASKED)
    with Meddling(served, "cohorts-1", meddle) as client:
        host_seat(client, "storage", MASKED, books=True)
    assert balanced(served.result())
    assert served.result().summary["privacy"]["unopened"] == (2 if step == "unmask" else 0)


@pytest.mark.slow
@pytest.mark.parametrize("action", [Action.REVIEW, Action.METER, Action.SETTLE, Action.SHARE])
def test_a_provider_may_leave_out_any_request(tmp_path, action):
    def meddle(event, response):
        return None if response.HasField("request") and response.request.action == action else response

    served = Served("storage", tmp_path / "run", "provider", overrides=SEALED)
    with Meddling(served, "provider", meddle) as client:
        host_seat(client, "storage", SEALED, books=True)
    assert balanced(served.result())


@pytest.mark.slow
def test_a_provider_meters_each_period_once_and_in_order(tmp_path):
    served = Served("storage", tmp_path / "run", "provider", overrides=SEALED | {"days": 2}, wait_seconds=1)
    raw = Raw(served, served.tokens["provider"])
    sequence = raw.until().sequence

    def ask(action, first_period=0, periods=1, **arrays):
        packed = {name: to_array(values) for name, values in arrays.items()}
        request = Action(action=action, first_period=first_period, periods=periods, arrays=packed)
        raw.stub.Respond(in_chunks(pb.Response(sequence=sequence, request=request)), **raw.options)
        return raw.until("totals")

    review = {"match": [0, 0], "rejoin": [1, 1], "charge": [0.5, 0.5]}
    par = dict.fromkeys(("deposit_coefficient", "withdrawal_coefficient"), np.ones((2, 1)))
    refused = [
        status(ask, Action.METER, 1),
        status(ask, Action.METER, 0, 25, **par),
        status(ask, Action.METER, 0, 2),
        status(ask, Action.METER, **par | {"deposit_coefficient": np.full((2, 1), np.nan)}),
        status(ask, Action.CREDIT, **par),
        status(ask, Action.SETTLE, **review),
        status(ask, Action.REVIEW, **review | {"charge": [0.5]}),
        status(ask, 9, **review),
    ]
    event = ask(Action.REVIEW, **review)
    assert from_array(event.totals.public["members"].array, "").tolist() == [40, 40]
    sequence = event.sequence
    refused.append(status(ask, Action.REVIEW, **review))
    sequence = ask(Action.METER).sequence
    refused.append(status(ask, Action.METER, 1))
    sequence = ask(Action.CREDIT, **par).sequence
    refused.append(status(ask, Action.METER, 0))
    assert set(refused) == {"INVALID_ARGUMENT"}
    with pytest.warns(RunWarning, match="missed"):
        ask(Action.METER, 1)  # and it falls silent, with a period to credit
        assert balanced(served.result())


def test_a_providers_market_goes_back_with_the_run(tmp_path, monkeypatch):
    overrides = SEALED | {"days": 5, "checkpoint.every_days": 2}
    failing_once(monkeypatch, 3, ActorLostError("a planted loss"))
    with pytest.warns(RunWarning, match="going on from day 2"):
        served = Served("storage", tmp_path / "run", "provider", overrides=overrides)
        hosted(served, "provider", "storage", overrides, books=True)
        assert served.result().digest == run("storage", tmp_path / "inside", overrides=overrides).digest


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["sealed", "masked", "mpc"])
@pytest.mark.parametrize("seat", ["provider", "cohorts-1"])
def test_a_seat_that_comes_late_catches_up(tmp_path, monkeypatch, seat, mode):
    """Every deadline of the first day passes before its bidder has read a thing."""
    overrides = SMALL | {COHORTS + "count": 4, "privacy.mode": mode}
    answer_to, second_day = Mailbox.answer_to, Event()

    def hasty_at_first(mailbox, posted):
        event = pb.Event.FromString(posted.packed)
        if any(notice.window.day for notice in (event.call.notice, event.step, event.award)):
            second_day.set()
        posted.due *= second_day.is_set()
        return answer_to(mailbox, posted)

    monkeypatch.setattr(Mailbox, "answer_to", hasty_at_first)
    with pytest.warns(RunWarning, match="missed"):
        served = Served("storage", tmp_path / "run", seat, overrides=overrides)
        Raw(served, served.tokens[seat]).next()
        assert second_day.wait(PATIENCE_S)
        hosted(served, seat, "storage", overrides, books=True)
        result = served.result()
    assert balanced(result) and set(result.private(seat.split("-")[0], "missed").day) == {0}
    assert result.private("cohorts").query("member == 0 and day == 2").mwh_service.all()
