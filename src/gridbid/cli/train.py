import sys
from contextlib import redirect_stdout
from typing import Annotated, Any

import typer

from gridbid.cli.terminal import Json, Out, Overwrite, Set, print_json, print_table


def train(
    scenario: Annotated[str, typer.Argument(help="A TOML file or a preset.")] = "storage",
    out: Out = None,
    algorithm: Annotated[
        str, typer.Option(help="cnepr-td3, mepr-td3, mlepr-td3, td3 or ddpg.")
    ] = "cnepr-td3",
    seed: Annotated[int | None, typer.Option(help="The first seed of the training.")] = None,
    seeds: Annotated[int, typer.Option(help="How many policies to train. The best is kept.")] = 1,
    updates: Annotated[int, typer.Option(help="Gradient updates for each seed.")] = 20_000,
    gpus: Annotated[float, typer.Option(help="Above 0, the networks learn on a GPU.")] = 0,
    set: Set = None,
    resume: Annotated[bool, typer.Option("--resume", help="Go on from the checkpoints in --out.")] = False,
    overwrite: Overwrite = False,
    json: Json = False,
) -> None:
    """Train a deep policy, test it on unseen data and keep the best.

    Example: gridbid train storage --algorithm td3 --seeds 3 --out runs/policy
    """
    from gridbid.simulation.scenario_file import parse_overrides
    from gridbid.training import train as training

    with redirect_stdout(sys.stderr):
        trained = training.train(
            scenario,
            out,
            algorithm=algorithm,
            seed=seed,
            seeds=seeds,
            updates=updates,
            gpus=gpus,
            overrides=parse_overrides(set or ()),
            resume=resume,
            overwrite=overwrite,
        )
    if json:
        print_json({**trained.summary, "folder": str(trained.folder)})
    else:
        _print_summary(trained.summary, trained.folder)


def _print_summary(summary: dict[str, Any], folder: Any) -> None:
    names = [f"Seed {seed}{' (kept)' * (seed == summary['kept_seed'])}" for seed in summary["seeds"]]
    rows: list[Any] = list(
        zip(names, *(summary[key] for key in ("returns", "bill_reduction", "like_for_like")), strict=True)
    )
    rows += [
        ("Threshold rule", summary["rule"], None, None),
        ("Perfect foresight", summary["bound"], None, None),
    ]
    title = f"On {summary['episodes']['test']} unseen episodes ({summary['currency']} a member a day)"
    print_table(title, ["Policy", "Arbitrage", "Bill reduction", "Like for like"], rows)
    print(f"Use it:  --set participants.provider.trained={folder}\nReport:  {folder / 'report.html'}")
