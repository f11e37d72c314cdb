"""Lu et al.'s case study, and what we add to it."""

from gridbid.studies.framework.study import Experiment, Study
from gridbid.studies.storage.extensions import extended, forecasters, mutual_gain
from gridbid.studies.storage.learning import learners, longer, remedies
from gridbid.studies.storage.mechanisms import ablation, coefficients, triggers
from gridbid.studies.storage.profits import profits, thresholds

STUDY = Study(
    "Shared storage among price-tolerant prosumers",
    "Lu, Qiu, Zhang, Lei and Zhu, Promoting Shared Energy Storage Aggregation among High "
    "Price-Tolerance Prosumer",
    [
        Experiment("learners", "Does CNEPR learn best?", learners),
        Experiment("longer", "Does twice the training change that?", longer),
        Experiment("remedies", "What does it take to learn the paper's problem?", remedies),
        Experiment("profits", "What do the provider and the members earn?", profits),
        Experiment("thresholds", "Which matching threshold is best?", thresholds),
        Experiment("triggers", "Do the triggers pay?", triggers),
        Experiment("ablation", "What is each mechanism worth?", ablation),
        Experiment("coefficients", "Do the coefficients follow the factors?", coefficients),
        Experiment("extended", "How near to perfect foresight does a learner come?", extended),
        Experiment("forecasters", "Does CTSGAN forecast better than the median?", forecasters),
        Experiment("mutual-gain", "At which coefficient do both sides gain?", mutual_gain),
    ],
    [
        "Signs and sums that create energy or money are mended (eq. 5, 6, 8, 15, 17, 25 and 26).",
        "The paper gives no tariff, wear cost, episode length or bounds on the coefficients; ours stand in.",
        "In training, stored energy is booked at each hour's usual price, the reward of idle batteries is "
        "subtracted, and the rest is divided by the week's price level. Every score is eq. 27 in cash.",
        "A transition sums twelve hours' rewards, since the three factors hide the hour and the price. Its "
        "pool follows from the first hour's.",
        "The learning rates start at the paper's 0.001 and fall to a twentieth. The networks' size and first "
        "weights, the exploration and a penalty on saturated actions are ours.",
        "Training ends well before the paper's 10,000 episodes. One experiment doubles it.",
        "The five learners share settings that were chosen for CNEPR-TD3.",
        "CTSGAN, MEPR and MLEPR follow their names and the paper's few words, not their authors' code.",
        "Eq. 28's distance is divided by the number of bins, and withdrawals are capped at 7.5 kW.",
        "Four of the paper's ten thresholds are run, and the triggers' marks change without retraining.",
        "Prices and homes are synthetic unless the scenario names files.",
    ],
)
