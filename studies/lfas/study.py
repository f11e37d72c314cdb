"""Repeats the experiments of Behi et al. on a VPP that follows load in Western Australia."""

from gridbid.studies.framework.study import Experiment, Study
from gridbid.studies.lfas.extensions import auction, divided
from gridbid.studies.lfas.gamification import gamification
from gridbid.studies.lfas.life import life
from gridbid.studies.lfas.optimiser import optimiser
from gridbid.studies.lfas.parts import parts
from gridbid.studies.lfas.profit import enablement
from gridbid.studies.lfas.returns import returns
from gridbid.studies.lfas.spread import spread

STUDY = Study(
    "Load following in Western Australia",
    paper="Behi et al., A Robust Participation in the Load Following Ancillary Service and Energy "
    "Markets for a Virtual Power Plant in Western Australia",
    experiments=[
        Experiment("enablement", "Does profit rise with enablement, and beat energy only?", enablement),
        Experiment("returns", "How soon does it pay back?", returns),
        Experiment("parts", "Where does the money come from and go?", parts),
        Experiment("life", "How long does the battery last?", life),
        Experiment("gamification", "What is load shifting worth?", gamification),
        Experiment("spread", "How much do Monte Carlo years differ?", spread),
        Experiment("optimiser", "Is a fast rule as good as the robust optimiser?", optimiser),
        Experiment("divided", "Can a policy beat the expert rule?", divided),
        Experiment("auction", "What if enablement follows from the bids?", auction),
    ],
    departures=[
        "The paper's homes, PV and prices are not published. Without data files, ours are synthetic.",
        "Capital, LFAS price, consumption, capacity credit and a fixed revenue are fitted to its results.",
        "Margins, network tariff, fees, upkeep and the hours of load shifting are assumed.",
        "Eq 10 creates energy as the battery charges. Here all loss is on discharge, as in eq 8.",
        "Eq 5 makes imports negative, so that buying would earn. Imports cost.",
        "Eq 11 pays every bid. Here a bid earns only if a command comes, unless a claim says otherwise.",
        "The energy-only rule and optimiser are ours, since the paper describes neither.",
        "Eq 4 counts capital in profit. We take the NPV of profit before capital, as its paybacks imply.",
        "Every year repeats the simulated one, and the capital is charged once, in year 0.",
    ],
)
