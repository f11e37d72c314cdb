"""A conditional time-series GAN (CTSGAN) that forecasts the next period's price.

Lu et al. name the method and give no architecture. This is a conditional TimeGAN: an autoencoder
maps short price paths to a latent space, where a recurrent generator is trained both to predict the
next latent step and to fool a discriminator. The forecast is the median of its scenarios.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import l1_loss, softplus

from gridbid.core.arrays import Array
from gridbid.policies.forecasting.price_median import median_forecast, usual_by_day

PATH, LAGS = 4, 6  # periods generated, and past periods in the condition
LATENT, WIDTH, NOISE = 8, 32, 2
BATCH, ITERATIONS, SCENARIOS = 128, 400, 15
FIRST_FIT_DAYS, REFIT_DAYS, FIT_ON_DAYS = 28, 91, 365


class Ctsgan(nn.Module):
    """Paths are [path, period, 1]: each price's change from the present one, compressed by asinh."""

    def __init__(self, conditions: int):
        super().__init__()
        self.embedder, self.recovery = nn.GRU(1, LATENT, batch_first=True), nn.Linear(LATENT, 1)
        self.start = nn.Sequential(
            nn.Linear(conditions, WIDTH), nn.ReLU(), nn.Linear(WIDTH, WIDTH), nn.Tanh()
        )
        self.generator, self.to_latent = nn.GRUCell(LATENT + NOISE, WIDTH), nn.Linear(WIDTH, LATENT)
        self.discriminator = nn.GRU(LATENT + conditions, WIDTH, batch_first=True)
        self.verdict = nn.Linear(WIDTH, 1)

    def generate(self, condition: Tensor, noise: Tensor, teacher: Tensor | None = None) -> Tensor:
        """Latent paths. With a teacher, each step follows the true step before it."""
        state, latent, path = self.start(condition), condition.new_zeros(len(condition), LATENT), []
        for step in range(noise.shape[1]):
            state = self.generator(torch.cat([latent, noise[:, step]], 1), state)
            path.append(self.to_latent(state).tanh())
            latent = path[-1] if teacher is None else teacher[:, step]
        return torch.stack(path, 1)

    def judge(self, latent: Tensor, condition: Tensor) -> Tensor:
        beside = condition[:, None].expand(-1, latent.shape[1], -1)
        return self.verdict(self.discriminator(torch.cat([latent, beside], 2))[0])

    def fit(self, conditions: Tensor, paths: Tensor) -> None:
        coder = _adam(1e-2, self.embedder, self.recovery)
        for path in (paths[torch.randint(len(paths), (BATCH,))] for _ in range(ITERATIONS // 2)):
            _descend(coder, l1_loss(self.recovery(self.embedder(path)[0]), path))
        latents = self.embedder(paths)[0].detach()
        maker = _adam(3e-3, self.start, self.generator, self.to_latent)
        critic = _adam(1e-3, self.discriminator, self.verdict)
        for rows in torch.randint(len(paths), (ITERATIONS, BATCH)):
            condition, real, noise = conditions[rows], latents[rows], torch.randn(BATCH, PATH, NOISE)
            fake, taught = self.generate(condition, noise), self.generate(condition, noise, real)
            supervised = l1_loss(taught, real) + l1_loss(self.recovery(taught), paths[rows])
            _descend(maker, softplus(-self.judge(fake, condition)).mean() + 10 * supervised)
            verdicts = torch.cat([-self.judge(real, condition), self.judge(fake.detach(), condition)])
            _descend(critic, softplus(verdicts).mean())

    @torch.no_grad()
    def next_change(self, conditions: Tensor) -> Tensor:
        """The median over scenarios. All periods share the noise, so none depends on the others."""
        noises = torch.randn(SCENARIOS, 1, 1, NOISE).expand(-1, len(conditions), -1, -1)
        scenarios = [self.recovery(self.generate(conditions, noise))[:, 0, 0] for noise in noises]
        return torch.stack(scenarios).median(0).values


def ctsgan_forecast(price: Array, scale: float, first_day: int = 0, seed: int = 0) -> Array:
    """For each period of `price` [day, period] from `first_day`, the next one's price, from the past alone.

    The model is fitted afresh every 91 days on up to a year before. Until 28 days are known, and
    before `first_day`, the forecast is the seasonal median.
    """
    price = np.ascontiguousarray(price, float)
    return _forecast(price.tobytes(), price.shape[1], scale, first_day, seed).copy()


@lru_cache(maxsize=8)  # a study prepares the same prices many times
def _forecast(price_bytes: bytes, periods: int, scale: float, first_day: int, seed: int) -> Array:
    price = np.frombuffer(price_bytes).reshape(-1, periods)
    usual = usual_by_day(price, scale)
    forecast, flat = median_forecast(usual, price, scale).ravel(), price.ravel()
    conditions, unit = _conditions(price, usual, scale)
    for day in range(max(first_day, FIRST_FIT_DAYS), len(price), REFIT_DAYS):
        known = np.arange(max(day - FIT_ON_DAYS, 1) * periods, day * periods - PATH)
        paths = np.arcsinh(
            (flat[known[:, None] + np.arange(1, PATH + 1)] - flat[known, None]) / unit[known, None]
        )
        ahead = slice(day * periods, (day + REFIT_DAYS) * periods)
        change = _fitted(conditions[known].tobytes(), paths.astype(np.float32).tobytes(), len(known), seed)
        with _repeatable(seed):
            forecast[ahead] = flat[ahead] + unit[ahead] * np.sinh(
                change.next_change(torch.tensor(conditions[ahead])).numpy()
            )
    return forecast.reshape(price.shape)


@lru_cache(maxsize=16)
def _fitted(condition_bytes: bytes, path_bytes: bytes, count: int, seed: int) -> Ctsgan:
    conditions = torch.tensor(np.frombuffer(condition_bytes, np.float32)).view(count, -1)
    with _repeatable(seed):
        model = Ctsgan(conditions.shape[1])
        model.fit(conditions, torch.tensor(np.frombuffer(path_bytes, np.float32)).view(count, PATH, 1))
    return model


def _conditions(price: Array, usual: Array, scale: float) -> tuple[Array, Array]:
    """Each period's condition [day * period, number], and the unit of its price changes."""
    periods, flat = price.shape[1], price.ravel()
    unit = np.repeat(np.maximum(usual.mean(1), 0.2 * scale) / 2, periods)
    now = np.arange(len(flat))
    others = [flat[(now - lag).clip(0)] for lag in (*range(1, LAGS + 1), periods - 1, periods)]
    others += [np.roll(usual, -ahead, 1).ravel() for ahead in range(PATH + 1)]
    angle = 2 * np.pi * now / periods
    numbers = [*(np.arcsinh((other - flat) / unit) for other in others), np.sin(angle), np.cos(angle)]
    return np.stack(numbers, 1).astype(np.float32), unit


@contextmanager
def _repeatable(seed: int) -> Iterator[None]:
    """One thread and our own seed, leaving the caller's torch as it was."""
    threads = torch.get_num_threads()
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(seed)
        torch.set_num_threads(1)
        try:
            yield
        finally:
            torch.set_num_threads(threads)


def _adam(rate: float, *parts: nn.Module) -> torch.optim.Optimizer:
    return torch.optim.Adam([each for part in parts for each in part.parameters()], rate, fused=True)


def _descend(optimiser: torch.optim.Optimizer, loss: Tensor) -> None:
    optimiser.zero_grad()
    loss.backward()
    optimiser.step()
