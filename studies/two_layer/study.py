"""The experiments of Gao et al.: two nested bidding games, and what their quotes come to."""

from gridbid.studies.framework.study import Experiment, Study
from gridbid.studies.two_layer import beyond, lower, upper
from gridbid.studies.two_layer.forecasts import forecasts

STUDY = Study(
    "The two-layer game",
    paper="Gao, Zhou, Ren, Wang and Li, Double Layer Dynamic Game Bidding Mechanism Based on Multi-Agent "
    "Technology for Virtual Power Plant and Internal Distributed Energy Resource",
    experiments=[
        Experiment("settling", "Do the quotes settle?", lower.settling),
        Experiment("quotes", "When are quotes high?", lower.quotes),
        Experiment("storage", "When does storage run?", lower.storage),
        Experiment("rules", "Does least variance keep weak subagents in?", lower.rules),
        Experiment("outside", "When do the VPPs sell?", upper.outside),
        Experiment("example", "The paper's auction at 13:00", upper.example),
        Experiment("equilibrium", "Are the last bids an equilibrium?", upper.equilibrium),
        Experiment("disclosure", "What does disclosing past bids do?", beyond.disclosure),
        Experiment("grids", "IEEE 9 and IEEE 30", beyond.grids),
        Experiment("forecast", "Does the correction step help?", forecasts),
    ],
    departures=[
        "Loads, wind, PV, plants, demand, price caps and line limits are synthetic: the paper lists none.",
        "The paper gives no swarm settings. The study's has 16 particles and 24 scenarios, and damps quotes.",
        "VPP A has a demand-response subagent, DR1, which section 4.1 does not list.",
        "Where each agent searches alone, it has 32 chromosomes and stops after 5 idle generations, against "
        "section 4.3's 100 chromosomes and 50 generations. It values an award at the clearing price, not "
        "by eq 29.",
        "Eq 17 is malformed, so a margin is the quote less the declared cost. The least variance is "
        "found exactly, not by a genetic algorithm.",
        "An internal offer above the last outside price is not taken, and the VPP buys outside instead.",
        "The internal market clears again after the outside award, so that energy balances in every round.",
        "Storage charges in the tariff's valley and discharges at its peak. Section 2.3 prints the reverse.",
        "Storage divides by its efficiency on discharge, and transferred load is scaled to conserve energy.",
        "The joint genetic algorithm judges bids in one zone. It starts each round from the last winner and "
        "random chromosomes, and crosses each agent's genes with that agent's alone.",
        "The forecaster's correction step is our reading: the paper does not specify it.",
    ],
)
