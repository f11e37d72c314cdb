"""The storage study's experiments on learning: Fig. 3, and what it takes to learn the paper's problem."""

from collections.abc import Sequence
from typing import Any, get_args

import numpy as np

from gridbid.analysis.intervals import Estimate, exact, mean, paired_difference
from gridbid.analysis.report import charts
from gridbid.analysis.report.blocks import Block, table
from gridbid.analysis.report.charts import Axis
from gridbid.core.arrays import Array
from gridbid.policies.deep.settings import Algorithm
from gridbid.studies.framework.claims import Alternative, Claim, Criterion, above, at_least
from gridbid.studies.framework.study import Context, Findings
from gridbid.studies.storage.cases import Changes, Lab, tested
from gridbid.training.environments.turns import Act
from gridbid.training.page import learning_curves
from gridbid.training.tasks.base import SeedResult
from gridbid.training.tasks.storage import StorageTask

UNDEFINED = "The paper names MEPR and MLEPR without defining them. Both are ours, as is the reward they rank."
# Each takes one of the preset's choices back to TD3's usual one.
WITHOUT: dict[str, Changes] = {
    "booking stored energy": {"training.shaping": ["baseline", "scale"]},
    "the idle baseline": {"training.shaping": ["stock", "scale"]},
    "scaling by the price level": {"training.shaping": ["stock", "baseline"]},
    "summed rewards": {"training.return_steps": 1},
    "our start, noise and rates": {
        "training.centred_start": False,
        "training.explore_noise": 0.2,
        "training.saturation_penalty": 0.0,
        "training.final_rate_share": 1.0,
    },
}
NONE_OF_THEM: Changes = {key: value for each in WITHOUT.values() for key, value in each.items()} | {
    "training.shaping": []
}


def by_two_thresholds(task: StorageTask) -> Act:
    """On the paper's own state: buy at 0.3 of full power above an SDR of 0.6, sell at 0.8 below 0.15."""

    def act(role: str, seen: Array) -> Array:
        action = task.never_trading(role, seen)
        action[:, 0], action[:, 1] = 0.3 * (seen[:, 0] > 0.6), 0.8 * (seen[:, 0] < 0.15)
        return action

    return act


def _curves(policies: Sequence[SeedResult]) -> Array:
    """Eq. 27 in validation [seed, evaluation]."""
    return np.array([[row["objective"] for row in each.curve] for each in policies])


def _late_swings(policies: Sequence[SeedResult]) -> Array:
    curves = _curves(policies)
    return curves[:, curves.shape[1] // 2 :].std(1)


def learners(ctx: Context) -> Findings:
    lab = Lab.of(ctx)
    task, seeds, homes = lab.task({}), lab.budget.seeds, lab.households
    policies = {name: lab.trained({}, name, seeds) for name in get_args(Algorithm)}
    controls = lab.controls({})
    in_training = {  # the paper holds no days back
        name: [homes * task.evaluate(each.weights, "training")["objective"] for each in own]
        for name, own in policies.items()
    }

    on_test = {name: homes * tested(own, "objective") for name, own in policies.items()}
    curves = {name: homes * _curves(own) for name, own in policies.items()}
    third = max(curves["td3"].shape[1] // 3, 1)
    early = {name: each[:, :third].mean(1) for name, each in curves.items()}
    late = {name: each[:, -third:].mean(1) for name, each in curves.items()}

    def claim(
        text: str, paper: float | str, learner: Algorithm, condition: Criterion, why: str = "", **more: Any
    ) -> Claim:
        untested = lab.untested({}, learner, seeds) or why
        return Claim(
            text, paper, holds_if=condition, unit=lab.unit, source="Fig. 3", untested=untested, **more
        )

    def lead(text: str, paper: float | str, first: Algorithm, second: Algorithm) -> Claim:
        control = Alternative("uniform replay", paired_difference(on_test["td3"], on_test[second]))
        if first == "td3":
            idle = homes * controls["never trading"]["objective"]
            control = Alternative("never trading", mean(idle - on_test[second]))
        others = {"on those trained on": in_training, "at the curves' end": late}
        return claim(
            text,
            paper,
            first,
            above(0) if isinstance(paper, str) else at_least(paper),
            UNDEFINED if second in ("mepr-td3", "mlepr-td3") else "",
            measured=paired_difference(on_test[first], on_test[second]),
            measure="lead in eq. 27",
            reading="on the test episodes",
            other_readings=[
                Alternative(name, paired_difference(each[first], each[second]))
                for name, each in others.items()
            ],
            control=control,
        )

    def early_lead(learner: Algorithm, why: str = "", **more: Any) -> Claim:
        return claim(
            f"{learner.upper()} is ahead early in training",
            "higher",
            learner,
            above(0),
            why,
            measured=paired_difference(early[learner], early["td3"]),
            measure="lead in validation over the first third",
            control=Alternative("never trading", mean(idle_early - early["td3"])),
            **more,
        )

    idle_early = homes * task.means(task.never_trading, "validation")["objective"]
    swings = {name: homes * _late_swings(policies[name]) for name in ("ddpg", "td3")}
    claims = [
        lead("CNEPR-TD3 gains over 500 a day on MEPR-TD3", 500, "cnepr-td3", "mepr-td3"),
        lead("CNEPR-TD3 gains over 500 a day on MLEPR-TD3", 500, "cnepr-td3", "mlepr-td3"),
        lead("CNEPR-TD3 beats plain TD3", "higher", "cnepr-td3", "td3"),
        lead("MEPR-TD3 ends above MLEPR-TD3", "higher", "mepr-td3", "mlepr-td3"),
        lead("TD3 beats DDPG", "higher", "td3", "ddpg"),
        early_lead(  # the paper names no rival
            "cnepr-td3",
            reading="on plain TD3",
            other_readings=[
                Alternative("on MEPR-TD3", paired_difference(early["cnepr-td3"], early["mepr-td3"]))
            ],
        ),
        early_lead("mlepr-td3", UNDEFINED, note="Its lead is on plain TD3."),
        claim(
            "DDPG swings more than TD3 late in training",
            "more",
            "td3",
            above(0),
            "Our learning rates fall to a twentieth, which damps any swing.",
            measured=paired_difference(swings["ddpg"], swings["td3"]),
            measure="difference in the standard deviation of eq. 27 over the second half",
            control=Alternative("never trading", mean(-swings["td3"])),
        ),
    ]
    rows = [_row(lab, name.upper(), each) for name, each in policies.items()]
    rows += [_fixed_row(lab, name.capitalize(), each) for name, each in controls.items()]
    rows.append(_fixed_row(lab, "Two thresholds on SDR", task.means(by_two_thresholds(task), "test")))
    caption = "Arbitrage by the rule that sees prices is {rule:.2f}, and with perfect foresight {bound:.2f}."
    named = {name.upper(): each for name, each in policies.items()}
    blocks: list[Block] = [
        learning_curves("Fig. 3: the five learners", task, named, "objective"),
        learning_curves("The five learners: arbitrage", task, named),
        table("The five learners on the test episodes", rows, caption.format(**task.references["test"])),
    ]
    played = -(-lab.updates(task) // task.settings.updates_per_episode) * task.replicas
    text = (
        "The policy sees only the paper's state and is scored on eq. 27. It is trained on our own reward, "
        f"which uses the hour and the usual price, for {lab.updates(task):,} updates on {played:,} episodes "
        f"and {seeds} seeds. An episode is {task.settings.episode_days} days: a trial, matching, operation "
        "and any rebuilding. Each seed is tested with its best policy in validation. Intervals are "
        f"over seeds, and not over the {len(task.starts['test'])} test episodes."
    )
    return Findings(claims, blocks, text)


def longer(ctx: Context) -> Findings:
    """A curve may flatten only because the learning rates fell, so here they fall half as fast."""
    lab = Lab.of(ctx)
    settings = lab.task({}).settings
    twice = {
        "training.updates": 2 * settings.updates,
        "training.falling_updates": 2 * settings.falling_updates,
    }
    rows, policies = [], {}
    for name in get_args(Algorithm):
        policies[name.upper()] = own = lab.trained(twice, name)
        gain = paired_difference(tested(own, "arbitrage"), tested(lab.trained({}, name), "arbitrage"))
        rows.append(_row(lab, name.upper(), own) | {"Gain in the test from the longer training": gain})
    blocks: list[Block] = [
        learning_curves("Twice the budget", lab.task(twice), policies),
        table("The five learners at twice the budget", rows),
    ]
    text = f"{lab.updates(lab.task(twice)):,} updates and {lab.budget.other_seeds} seeds."
    return Findings((), blocks, text)


def remedies(ctx: Context) -> Findings:
    lab = Lab.of(ctx)
    task = lab.task({})
    cases = {"nothing": {}, **WITHOUT, "all of these": NONE_OF_THEM}
    policies = {name: lab.trained(changes) for name, changes in cases.items()}
    rows = [_row(lab, name, each, "Left out") for name, each in policies.items()]
    levels = {name: each["arbitrage"] for name, each in lab.controls({}).items() if name == "never trading"}
    levels["two thresholds"] = task.means(by_two_thresholds(task), "test")["arbitrage"]
    arbitrage = {"Test": [mean(tested(each, "arbitrage")) for each in policies.values()]}
    axes = Axis("Left out", None), Axis("Arbitrage a member", lab.unit)
    blocks: list[Block] = [
        charts.bars("What each choice is worth", *axes, list(policies), arbitrage, levels=levels),
        table("CNEPR-TD3 without each choice", rows),
    ]
    text = (
        "The paper leaves open how its objective is booked hour by hour, and most of TD3's settings. Each "
        f"case takes one of our choices away, and is trained anew with {lab.budget.other_seeds} seeds."
    )
    return Findings((), blocks, text)


def _row(lab: Lab, name: str, policies: Sequence[SeedResult], heading: str = "Policy") -> dict[str, Any]:
    """The last two columns say where training ended, and whether its curve had flattened."""
    curves = np.array([[row["arbitrage"] for row in each.curve] for each in policies])
    last = max(curves.shape[1] // 3, 1)
    late, before = curves[:, -last:].mean(1), curves[:, -2 * last :][:, :last].mean(1)
    return {
        heading: name,
        **_figures(lab, mean(tested(policies, "objective")), mean(tested(policies, "arbitrage"))),
        "In validation, the last third": mean(late),
        "Its rise on the third before": paired_difference(late, before),
    }


def _fixed_row(lab: Lab, name: str, figures: dict[str, float]) -> dict[str, Any]:
    return {"Policy": name, **_figures(lab, exact(figures["objective"]), exact(figures["arbitrage"]))}


def _figures(lab: Lab, objective: Estimate, arbitrage: Estimate) -> dict[str, Estimate]:
    return {
        f"Eq. 27 ({lab.unit})": objective.scaled(lab.households),
        f"Arbitrage a member ({lab.unit})": arbitrage,
    }
