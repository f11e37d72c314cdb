"""The experiments of Zhu et al. on alliances in the energy, reserve and carbon markets."""

from gridbid.studies.alliances.carbon import carbon
from gridbid.studies.alliances.convergence import convergence
from gridbid.studies.alliances.energy import energy
from gridbid.studies.alliances.mechanisms import mechanisms
from gridbid.studies.alliances.reserve import reserve
from gridbid.studies.alliances.risk import risk
from gridbid.studies.alliances.table_iv import sweep
from gridbid.studies.framework.study import Experiment, Study

STUDY = Study(
    title="Alliances in the energy, reserve and carbon markets",
    paper=(
        "Zhu, Chan, Bu, Or and Xia, Analysis of Strategic Interactions among Distributed Virtual Alliances "
        "in Electricity and Carbon Emission Auction Markets Using Risk-Averse Multi-Agent Reinforcement "
        "Learning"
    ),
    experiments=[
        Experiment("convergence", "Which learners converge, with and without penalties?", convergence),
        Experiment("sweep", "Are Table IV's parameters the fastest?", sweep),
        Experiment("energy", "Does the energy price follow load and penalties?", energy),
        Experiment("reserve", "Does the reserve price follow changes in load?", reserve),
        Experiment("carbon", "What does the carbon market change?", carbon),
        Experiment("risk", "What does the risk coefficient buy?", risk),
        Experiment("mechanisms", "What does each of the paper's mechanisms change?", mechanisms),
    ],
    departures=[
        "The paper prints no fleets, buses, profiles, scenarios, ramp rates, line limits or penalties. The "
        "preset's are ours and its profiles synthetic, so a claim that we miss may be true on theirs.",
        "Our line limits bind, which gives nodal prices. Its equation 4 has one price.",
        "It gives rates for MLWoLF-PHC alone. WoLF-PHC and Q-learning have the same ones here.",
        "It gives one modification rate, which we take for winning and double for losing.",
        "It gives no rate of exploration. Ours falls from 1 to 0.02 over the first 1,200 days.",
        "Its policy step does not keep probabilities summing to 1, equation 11 takes the present state and "
        "not the next, and the carbon deficiency has the wrong sign: all corrected. Equation 17 is missing.",
        "The upstream grid and a carbon regulator fill any gap at the price cap.",
        "Renewables beyond the schedule are spilled, and in real time units move only for called reserve.",
        "It averages 100 repetitions. Each experiment here states its own number, and gives intervals.",
    ],
)
