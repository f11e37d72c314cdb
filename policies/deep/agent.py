"""Takes a participant's decisions with a trained policy, in NumPy."""

from collections.abc import Mapping

from gridbid.core.arrays import AnyArray, Array
from gridbid.core.errors import InputError
from gridbid.policies.deep.weights import Weights


class Agent:
    """Built from a policy.npz: one actor for every market, or one for each under `<market>/`."""

    def __init__(self, arrays: Mapping[str, AnyArray]):
        prefixes = [name.removesuffix("header") for name in arrays if name.endswith("/header")] or [""]
        self.actors = {
            prefix[:-1]: Weights.from_arrays(
                {name.removeprefix(prefix): arrays[name] for name in arrays if name.startswith(prefix)}
            )
            for prefix in prefixes
        }

    def __call__(self, market: str, observation: Array) -> Array:
        actor = self.actors.get(market) or self.actors.get("")
        if actor is None or actor.observation_size != observation.shape[-1]:
            problem = (
                f"the trained policy does not take the {observation.shape[-1]} numbers seen in '{market}'"
            )
            raise InputError(problem, mend="Train it on this scenario.")
        return actor.act(observation)
