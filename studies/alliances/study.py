"""The experiments of Zhu et al. on alliances in the energy, reserve and carbon markets."""

from gridbid.studies.alliances.learning import convergence, sweep
from gridbid.studies.alliances.markets import carbon, energy, reserve
from gridbid.studies.alliances.mechanisms import mechanisms, risk
from gridbid.studies.framework.study import Experiment, Study

STUDY = Study(
    title="Alliances in the energy, reserve and carbon markets",
    paper=(
        "Zhu, Chan, Bu, Or and Xia, Analysis of Strategic Interactions among Distributed Virtual Alliances "
        "in Electricity and Carbon Emission Auction Markets Using Risk-Averse Multi-Agent Reinforcement "
        "Learning"
    ),
    experiments=[
        Experiment("convergence", "Which learners settle, with and without penalties?", convergence),
        Experiment("sweep", "Are Table IV's parameters the fastest?", sweep),
        Experiment("energy", "Does the energy price follow load and penalties?", energy),
        Experiment("reserve", "Does the reserve price follow changes in load?", reserve),
        Experiment("carbon", "What does the carbon market change?", carbon),
        Experiment("risk", "What does the risk coefficient buy?", risk),
        Experiment("mechanisms", "What does each of the paper's mechanisms change?", mechanisms),
    ],
    departures=[
        "The paper prints no fleets, buses, profiles, scenarios, ramp rates, line limits or penalties: the "
        "preset's are ours, and its profiles synthetic. A claim that fails here may hold on other inputs.",
        "It does not define convergence. Here a game has settled once every alliance's mean bid over 100 "
        "days, without exploration, stays within one price level.",
        "It gives both absolute bids with 8 award states (section 4.2) and changes to yesterday's bid (2.3). "
        "Verdicts use the changes; the recommended model has the other form.",
        "Its policy step does not keep probabilities summing to 1, equation 11 takes the present state and "
        "not the next, equation 17 is missing, and the carbon deficiency has the wrong sign: all mended.",
        "The upstream grid and a carbon regulator fill any gap at the price cap.",
        "Renewables beyond the schedule are spilled, and in real time units move only for called reserve.",
        "It averages 100 repetitions. Each experiment here states its own number, and gives intervals.",
    ],
)
