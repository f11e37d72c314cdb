"""Stable-Baselines3's PPO bids for one alliance in the energy auction, against truthful rivals.

python examples/train_with_sb3.py [STEPS]
"""

import sys

from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

import gridbid

DAYS = 32
ENERGY_ONLY = {"markets.asm.enabled": False, "markets.ceam.enabled": False, "learner": "truthful"}


def make_env():
    return gridbid.gym_env("alliances", "CDG", days=DAYS, overrides=ENERGY_ONLY)


def profit_a_day(choose):
    env, total, over = make_env(), 0.0, False
    observation, _ = env.reset(seed=1000)
    while not over:
        observation, profit, _, over, _ = env.step(choose(observation))
        total += profit
    return total / DAYS


def main(steps=20_000):
    # Rewards are money, which is too large for a critic.
    env = VecNormalize(DummyVecEnv([make_env]), norm_obs=False, gamma=0.0)
    model = PPO("MlpPolicy", env, n_steps=min(steps, 512), gamma=0.0, seed=0, device="cpu").learn(steps)
    env.action_space.seed(0)
    return {
        "trained": profit_a_day(lambda seen: model.predict(seen, deterministic=True)[0]),
        "random": profit_a_day(lambda seen: env.action_space.sample()),
    }


if __name__ == "__main__":
    for name, profit in main(*map(int, sys.argv[1:])).items():
        print(f"{name}: {profit:,.0f} RMB a day")
