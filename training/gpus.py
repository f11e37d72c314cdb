"""How learners share GPUs."""


def gpu_share(gpus: float, learners: int) -> float:
    """Rounded down so that the shares pack into whole devices. A learner uses one device at most."""
    share = gpus / learners if gpus <= 1 else 1 / -(-learners // int(gpus))
    return int(share * 10_000) / 10_000
