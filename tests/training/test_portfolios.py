import numpy as np
from portfolios import battery, generator, scenario
from pytest import approx

from gridbid.simulation.scenario.check import make_plan
from gridbid.training.environments.turns import OpenMembers, Turns, play


def test_a_training_episode_pays_a_battery_for_the_charge_that_it_keeps():
    """It buys 12 MWh at 20 late in each day, to sell them at 50 early in the next."""
    store = battery(1, 12, charge_efficiency=1, discharge_efficiency=1, initial_charge=0)
    firms = {"Firm": [generator(60, 20), generator(90, 50)], "Store": [store]}
    plan = make_plan(scenario(firms, em={"minutes": 720, "demand_mw": [120, 40]}))

    def rewards(shaped):
        turns = Turns(OpenMembers(plan, "Store").stepper(plan), shaped=shaped)
        (played,) = play(turns, lambda role, seen: np.array([[-1.0, 1.0] * 2])).values()  # at cost
        return played.rewards[:, 0]

    assert rewards(False) == approx([0, -12 * 20, 12 * 30])
    idle, buying, cycling = rewards(True)
    assert idle == 0 and 0 < buying <= 12 * 30 and cycling == approx(12 * 30)
