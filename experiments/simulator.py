"""Simulated series, on which pretrain.py trains the network. No real data goes into them.

Each family imitates one kind of source, with its settings drawn afresh for every series. The faults
of sensors are then laid over it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Float
from scipy.signal import lfilter

Series = Float[np.ndarray, " time"]


@dataclass
class Draw:
    """The random parts of one series."""

    rng: np.random.Generator
    length: int
    day: float  # samples in a day: below 1 for weekly and monthly data

    def __post_init__(self) -> None:
        self.time = np.arange(self.length) + self.rng.integers(400_000)
        self.days = self.time / self.day
        self.hour = self.days % 1  # as a share of the day
        self.year = self.days / 365.25 % 1

    def chance(self, probability: float) -> bool:
        return self.rng.random() < probability

    def even(self, low: float = 0, high: float = 1) -> float:
        return self.rng.uniform(low, high)

    def wide(self, low: float, high: float) -> float:
        """Draw evenly on a log scale."""
        return low * (high / low) ** self.rng.random()

    def sign(self) -> int:
        return 1 if self.chance(0.5) else -1

    def noise(self, heavy: float = 0.5) -> Series:
        """Return white noise. With the chance `heavy` its tails are, at once or in spells."""
        if not self.chance(heavy):
            return self.rng.standard_normal(self.length)
        values = 0.8 * self.rng.standard_t(self.wide(2.5, 10), self.length)
        if self.chance(0.3):
            size = self.even(0.3, 0.9)
            values *= np.exp(size * self.wander(self.wide(3, 200)) - size**2 / 2)
        return values

    def wander(self, memory: float, smooth: float = 0, heavy: float = 0) -> Series:
        """Return noise of variance 1 that forgets in `memory` samples, smooth over `smooth`."""
        keep = np.exp(-1 / max(memory, 0.05))
        shocks = np.sqrt(1 - keep**2) * self.noise(heavy)
        values = lfilter([1], [1, -keep], shocks, zi=[keep * self.rng.normal()])[0]
        return lagging(values, smooth) * np.sqrt(1 + smooth / memory) if smooth > 0.1 else values

    def rough(self, shortest: float, longest: float) -> Series:
        """Return noise of variance 1 with a share at each of several time scales."""
        memories = np.geomspace(max(shortest, 0.2), max(longest, 1), 4)
        sizes = memories ** self.even(-0.1, 0.5) * self.rng.lognormal(0, 0.5, 4)
        return sum(
            s * self.wander(m, heavy=0.3)
            for s, m in zip(sizes / np.hypot.reduce(sizes), memories, strict=True)
        )

    def events(self, spacing: float) -> Series:
        return (self.rng.random(self.length) < 1 / spacing).astype(float)

    def shifts(self, spacing: float) -> Series:
        """Return a level that jumps now and then, onwards or about a fixed mean."""
        numbers = self.events(spacing).cumsum().astype(int)
        levels = self.rng.standard_t(4, numbers[-1] + 1)
        return (levels.cumsum() if self.chance(0.4) else levels)[numbers]

    def spells(self, on: float, off: float, jitter: float) -> Series:
        """Return 1 and 0 in turn, for about so many samples each."""
        count = 2 * int(2 * self.length / (on + off) + 10)
        ends = (np.tile([off, on], count // 2) * self.rng.lognormal(0, jitter, count)).cumsum()
        return np.searchsorted(ends, np.arange(self.length) + self.even(0, on + off)) % 2.0

    def each_day(self, values: Callable[[int], Series]) -> Series:
        numbers = (self.days - np.floor(self.days[0])).astype(int)
        return values(numbers[-1] + 1)[numbers]

    def shape(self, phase: Series, period: float) -> Series:
        """Return a random shape from 0 to 1 of `phase`, which repeats every `period` samples."""
        grid = np.arange(512) / 512
        kind = self.rng.choice(4, p=[0.35, 0.25, 0.3, 0.1])
        if kind == 0 or period < 8:
            orders = np.arange(1, int(np.clip(period / 2, 1, 12)) + 1)[:, None]
            sizes = self.rng.normal(size=orders.shape) * orders ** -self.even(
                0.3 if period < 15 else 0.8, 2.5
            )
            values = (
                sizes * np.cos(2 * np.pi * (orders * grid + self.rng.random(orders.shape)))
            ).sum(0)
        elif kind == 1:  # working hours
            values = np.tanh(self.wide(1.5, 40) * (np.cos(2 * np.pi * grid) - self.even(-0.6, 0.7)))
            values = (values + 1) * (
                1
                + self.even(0, 0.3)
                * np.cos(2 * np.pi * (self.rng.integers(1, 4) * grid + self.even()))
            )
        elif kind == 2:  # rush hours
            values = self.even() * (1 + np.tanh(3 * np.cos(2 * np.pi * grid) + 1)) / 2
            for _ in range(self.rng.integers(1, 4)):
                values = values + self.even(0.2, 1) * np.exp(
                    self.wide(2, 50) * (np.cos(2 * np.pi * (grid + self.even(-0.3, 0.3))) - 1)
                )
        else:  # a timetable
            values = self.rng.exponential(size=13)[
                np.searchsorted(np.sort(self.rng.random(12)), grid)
            ]
        values = (values - values.min()) / (np.ptp(values) + 1e-9)
        return values[(phase * 512 + 1e-6).astype(int) % 512]

    def annual(self) -> Series:
        """Return a yearly swing between about -1 and 1."""
        angle = 2 * np.pi * (self.year + self.even())
        return np.cos(angle) + self.even(0, 0.4) * np.cos(2 * angle + self.even(0, 7))


def lagging(values: Series, memory: float) -> Series:
    keep = np.exp(-1 / max(memory, 0.05))
    return lfilter([1 - keep], [1, -keep], values, zi=[keep * values[0]])[0]


def standard(values: Series) -> Series:
    return (values - values.mean()) / (values.std() + 1e-12)


def weather(d: Draw) -> Series:
    """Temperature, humidity, pressure, wind, sunshine, rain and pollution."""
    day, summer = d.day, d.annual()
    fronts = d.wander(day * d.wide(1, 6), day * d.wide(0.02, 0.6)) + d.even(0, 0.5) * d.wander(
        day * 20
    )
    clear = 1 / (
        1
        + np.exp(-d.even(0, 1.5) - d.even(0.7, 2) * (d.wander(day * d.wide(0.3, 3)) + 0.4 * summer))
    )
    height = np.cos(2 * np.pi * (d.hour + d.even())) + d.even(0.1, 0.5) * summer + d.even(-0.1, 0.1)
    gusts, kind = d.rough(day / 300, day / 3) * min(day, 1) ** 0.5, d.rng.random()
    if day > 1:
        sun = np.maximum(height, 0) ** d.even(1, 1.6) * clear
        warmth = lagging(sun + d.even(0, 0.4) * height * clear, day * d.wide(0.03, 0.25))
        warmth = (warmth - d.even(0.5, 1) * lagging(warmth, 2 * day)) / 0.25
    else:
        sun, warmth = (1 + d.even(0.3, 0.75) * summer) * clear, clear
    if kind < 0.17:
        return sun * np.clip(1 + d.wide(0.05, 1) * (1.1 - clear) * gusts, 0.05, 2)
    if kind < 0.25:
        wet = np.maximum(0.6 * fronts + gusts + 0.5 * d.wander(day / 4) - d.even(0.3, 2.2), 0)
        return wet ** d.even(0.5, 2) if d.chance(0.7) else np.minimum(wet * 8, 1)
    if kind < 0.33:  # pressure
        tide = d.wide(0.01, 0.2) * np.cos(4 * np.pi * d.hour)
        return lagging(fronts, day * d.wide(0.1, 0.6)) + tide + d.wide(0.005, 0.05) * gusts
    if kind < 0.48:  # wind, as a speed or a direction
        east = (
            d.even(0, 1)
            + d.even(0.3, 1) * fronts
            + d.wide(0.3, 1) * gusts
            + d.even(0, 0.4) * warmth
        )
        north = (
            d.even(0, 0.7) * d.wander(day)
            + d.wide(0.2, 0.8) * d.rough(day / 300, day)
            + d.even(-1, 1) * east
        )
        if d.chance(0.35):
            return (np.arctan2(north, east) + d.even(0, 7)) % (2 * np.pi)
        return np.hypot(east, north) * np.exp(d.even(0, 0.3) * warmth)
    y = fronts + d.sign() * d.wide(0.15, 2.5) * warmth + d.wide(0.4, 3) * summer
    y += (
        d.wide(0.04, 0.5)
        * lagging(gusts, day * d.wide(0.001, 0.03))
        * np.exp(d.even(0, 0.4) * warmth)
    )
    if kind < 0.66:
        return np.exp(d.wide(0.1, 0.8) * y / np.hypot(1, y.std() / 2))
    if kind < 0.76:  # humidity, and the deficit of it
        return d.sign() * np.logaddexp(0, d.wide(1, 8) * (standard(y) + d.even(0, 1.5)))
    return y


def demand(d: Draw) -> Series:
    """What people drive: power, traffic, requests, sales. It follows the day and the week."""
    day, weekday = d.day, np.floor(d.days + d.rng.integers(7)).astype(int) % 7
    rest = (weekday < d.rng.choice([1, 2, 2, 2])) * 1.0
    if d.chance(0.5):
        rest = np.maximum(rest, d.each_day(lambda n: d.rng.random(n) < d.wide(0.005, 0.04)))
    weekly, y = d.even(0.1, 1) if d.chance(0.75) else 0, np.ones(d.length)
    if day > 1:
        hour = d.hour + d.even() + d.wide(0.0005, 0.015) * d.wander(day * d.wide(0.3, 5), day / 5)
        usual = d.shape(hour, day)
        usual = usual + d.wide(0.02, 0.3) * d.shape(hour, day) * d.wander(day * d.wide(0.5, 40))
        y = usual * (1 - weekly * rest) + weekly * rest * d.even(0, 0.7) * d.shape(hour, day)
        y *= np.exp(d.wide(0.01, 0.4) * d.wander(day * d.wide(0.2, 5), day / 10))
        if d.chance(0.25):  # each weekday has a timetable of its own
            y += d.wide(0.1, 0.8) * d.shape(hour, day) * d.rng.random(7)[weekday]
        y = np.maximum(y, 0) + (d.wide(0.02, 3) if d.chance(0.85) else 0)
    y *= 1 - weekly * rest * d.even(0, 0.3 if day > 1 else 1)
    y *= np.exp(d.wide(0.005, 0.15) * d.rng.normal(size=7)[weekday] * (weekly > 0))
    noisy = d.wide(0.01, 0.5) * min(1, 3 * y.std() / (y.mean() + 1e-9) + 0.02)
    y *= np.exp(
        noisy * d.rough(day / 100, day * d.wide(0.1, 30)) + d.wide(0.05, 1) * noisy * d.noise()
    )
    y *= np.exp(
        d.wide(0.02, 0.3) * d.annual()
        + noisy * d.even(0, 1) * d.wander(day * d.wide(2, 100), day * d.even(0, 2))
    )
    if d.chance(0.2):
        y *= np.exp(d.wide(0.03, 0.4) * np.clip(d.shifts(day * d.wide(5, 100)), -8, 8))
    if d.chance(0.2):
        y += y.std() * d.wide(0.5, 5) * bursts(d, day * d.wide(0.5, 20), day * d.wide(0.003, 0.3))
    if d.chance(0.08):  # closed, or out of order
        y *= 1 - min(d.even(0.5, 1.5), 1) * d.spells(day * d.wide(0.1, 4), day * d.wide(8, 60), 1)
    if day > 1 and d.chance(0.1):  # a week that is more than its days
        week = np.maximum(d.shape(d.days / 7 + d.even(), 7 * day) - d.even(-0.3, 0.4), 0)
        y = (
            y ** d.even(0.1, 1)
            * week
            * np.exp(d.wide(0.05, 0.6) * d.wander(day * d.wide(1, 10), day / 3))
        )
    kind = d.rng.random()
    if kind < 0.07 and day > 1:
        return backlog(d, y, rest)
    if kind < 0.27:
        return counts(d, y)
    if kind < 0.37:  # the speed of traffic, which falls only once a road is full
        full = np.maximum(y - np.quantile(y, d.even(0.5, 0.9)), 0) / (y.std() + 1e-9)
        return d.wide(0.01, 0.1) * d.noise() - np.tanh(full * d.wide(0.5, 4))
    return lagging(y, day * d.wide(0.005, 0.15)) if kind < 0.52 else y


def backlog(d: Draw, work: Series, rest: Series) -> Series:
    """Work that waits. It is served at a steady rate, or cleared at the end of a day or a week."""
    if d.chance(0.4):
        total = (work - work.mean() * d.wide(1.05, 1.8)).cumsum()
        return total - np.minimum.accumulate(total)
    cleared = rest > 0 if d.chance(0.6) else np.diff(d.hour, prepend=0) < 0
    total = lagging(work, d.day * d.wide(0.01, 1)).cumsum()
    total = total - np.maximum.accumulate(np.where(cleared, total, 0))
    return total if d.chance(0.5) else work * total ** d.even(0.3, 1)


def business(d: Draw) -> Series:
    """Slow series with trends and a yearly pattern, as sales, births and prices have."""
    year = 365.25 * d.day if d.day <= 1 else d.wide(20, 400)
    size, y = d.wide(0.01, 0.3), d.noise(0.4) * d.wide(0.05, 1.5)
    y += d.wide(0.05, 1.5) * d.wander(year * d.wide(0.02, 3), heavy=0.5)
    if d.chance(0.5):
        y += d.wide(0.3, 4) * d.noise().cumsum() / np.sqrt(year)
    if d.chance(0.6):
        pace = d.even(0, 1) * d.rng.normal() + d.wander(year * d.wide(0.3, 10))
        y += d.wide(0.1, 5) * pace.cumsum() / year
    if d.chance(0.3):
        y += d.wide(0.5, 4) * d.shifts(year * d.wide(0.5, 10))
    if d.day <= 1 and d.chance(0.7):
        pattern = standard(d.shape(d.year + d.even(), year)) if d.chance(0.6) else d.annual()
        for _ in range(d.rng.integers(5) * (year > 20)):  # holidays, on the same date every year
            pattern += d.rng.normal(0, 2) * ((d.year + d.even()) % 1 < d.rng.integers(1, 3) / year)
        y += d.wide(0.15, 4) * pattern * (1 + d.wide(0.02, 0.3) * d.wander(3 * year))
    if d.day == 1 and d.chance(0.6):
        week = d.rng.normal(size=7) * d.wide(0.1, 1) - d.even(0, 3) * (
            np.arange(7) < d.rng.integers(1, 3)
        )
        y += d.wide(0.3, 3) * week[np.where(d.events(d.wide(40, 400)) > 0, 0, d.time % 7)]
    if d.chance(0.25):  # promotions
        y += (
            d.wide(1, 6)
            * d.spells(max(year * d.wide(0.01, 0.06), 1), year * d.wide(0.08, 0.5) + 2, 0.6)
            * np.exp(0.4 * d.wander(year / 20))
        )
    y -= y.mean()
    if d.chance(0.25):
        return y
    y = np.exp(y * min(size * d.wide(1, 3), 3 / np.abs(y).max()))
    return counts(d, y) if d.chance(0.4) else y


def machine(d: Draw) -> Series:
    """Duty cycles, tanks, batteries, set points and the loads of servers."""
    period, kind = d.wide(6, min(600, d.length / 4)), d.rng.random()
    share, jitter = d.even(0.1, 0.9), d.wide(0.005, 1)
    running = d.spells(period * share, period * (1 - share), jitter)
    if kind < 0.25:
        y = running if d.chance(0.5) else lagging(running, period * d.wide(0.02, 1))
        y = y * (1 + d.wide(0.005, 0.2) * d.rough(1, 4 * period))
    elif kind < 0.42:  # it drains and is refilled, or counts up and rolls over
        flow = np.exp(d.wide(0.02, 0.7) * d.wander(period * d.wide(0.02, 1))).cumsum() / period
        y = d.sign() * ((flow + d.even()) % 1)
    elif kind < 0.5:  # it charges until it is full
        y = d.sign() * np.minimum(
            ((d.time / period + jitter * d.wander(4 * period, period)) % 1) * d.wide(1.1, 4), 1
        )
    elif kind < 0.65:
        y = lagging(d.shifts(period * d.wide(0.3, 5)), d.wide(0.05, 20))
    else:
        y = d.rough(0.3, d.wide(2, 2_000)) + d.wide(0.2, 10) * d.chance(0.3) * d.shifts(
            d.wide(100, 3_000)
        )
        y += d.wide(1, 30) * d.chance(0.7) * bursts(d, d.wide(8, 500), d.wide(0.2, 20))
        if d.chance(0.35):  # a scheduled job
            every = max(round(d.day / d.rng.choice([1, 4, 24, 48, 96, 288])), 2) if d.day > 1 else 7
            y += d.wide(1, 15) * lagging(
                (d.time % every == 0) * np.exp(0.2 * d.noise()), d.wide(0.1, 2)
            )
        if d.day > 1 and d.chance(0.5):
            y += d.wide(1, 15) * d.shape(d.hour, d.day)
        return np.maximum(y - np.quantile(y, d.even(0, 0.9)), 0) if d.chance(0.2) else y
    return y + d.chance(0.75) * d.wide(0.001, 0.1) * d.noise()


def signal(d: Draw) -> Series:
    """Smooth signals and rhythms, as bodies and structures give."""
    kind, memory = d.rng.random(), d.wide(3, 500)
    if kind < 0.55:
        y = d.wander(memory, memory * d.wide(0.02, 1), heavy=0.8)
        if d.chance(0.4):  # the device reports a moving average
            y, width = d.wander(memory / 5, heavy=1) if d.chance(0.5) else y, int(d.wide(2, 100))
            y = np.convolve(np.r_[np.full(width - 1, y[0]), y], np.ones(width), "valid")
        elif d.chance(0.5):
            y = lagging(y, d.wide(0.5, 20))
    elif kind < 0.73:  # a resonance
        period = d.wide(4, 200)
        keep = np.exp(-1 / (period * d.wide(0.2, 20)))
        y = lfilter([1], [1, -2 * keep * np.cos(2 * np.pi / period), keep**2], d.noise())
    else:  # a beat
        period = d.wide(8, min(900, d.length / 3))
        phase = (
            d.even()
            + np.exp(d.wide(0.001, 0.15) * d.wander(period * d.wide(1, 10))).cumsum() / period
        )
        y = sum(
            d.rng.normal()
            * np.exp(d.wide(1, 600) * (np.cos(2 * np.pi * (phase + d.even(0, 0.5))) - 1))
            for _ in range(d.rng.integers(1, 5))
        )
    y = standard(y) + d.wide(0.02, 1) * d.wander(d.wide(100, 3_000), 50)
    return y + d.chance(0.7) * d.wide(0.001, 0.3) * d.wander(d.wide(0.1, 3))


def river(d: Draw) -> Series:
    """Quick rises and slow recessions."""
    memory = d.wide(1, 20) * max(d.day, 1) ** d.even(0.3, 1)
    rain = d.events(memory * d.wide(0.5, 8) + 1) * d.rng.lognormal(0, d.even(0.7, 1.6), d.length)
    rain *= np.exp(d.even(0, 1.5) * d.annual() + d.even(0, 1.2) * d.wander(memory * d.wide(5, 50)))
    rise = memory * d.wide(0.02, 0.5)
    rain = lagging(lagging(rain, rise), rise * d.even())
    y = lagging(rain, memory) + d.wide(0.3, 3) * lagging(rain, memory * d.wide(4, 30))
    y = (y / (y.mean() + 1e-9) + d.wide(0.01, 1)) ** d.even(0.4, 1.8)
    return y * np.exp(
        d.wide(0.0005, 0.1) * (d.rough(1, memory * 3) + d.even(0, 1) * np.cos(2 * np.pi * d.hour))
    )


def meter(d: Draw) -> Series:
    """A total that only counts up."""
    flow = np.abs(
        demand(d) if d.day >= 1 and d.chance(0.7) else 1 + d.wide(0.01, 1) * d.rough(1, 100)
    )
    return flow.cumsum()


def textbook(d: Draw) -> Series:
    """Lines, exact cycles, random walks and plain noise, alone or added up."""
    if d.chance(0.14):  # rare events of any size
        sizes = np.ceil(d.wide(1, 50) * d.rng.random(d.length) ** d.wide(0.5, 3))
        return d.events(d.wide(1.5, 30)) * sizes
    if d.chance(0.08):
        return d.sign() * np.arange(d.length) + d.chance(0.4) * d.wide(0.01, 3) * d.noise()
    period = d.day if d.day > 1 else 7 if d.day == 1 else round(365.25 * d.day)
    y = d.chance(0.6) * standard(d.shape(d.time / period + d.even(), period))
    y = y + d.chance(0.25) * d.sign() * d.wide(0.001, 1) * np.arange(d.length)
    y += d.chance(0.4) * d.wide(0.01, 1) * d.noise(0.3).cumsum()
    y += d.chance(0.2) * d.wide(0.05, 2) * d.wander(d.wide(1, 100))
    return y + (d.chance(0.65) or not y.any()) * d.wide(0.01, 1) * d.noise(0.3)


def bursts(d: Draw, spacing: float, memory: float) -> Series:
    heights = d.events(spacing + 1) * d.rng.lognormal(0, d.even(0.2, 1), d.length)
    return lfilter([1], [1, -np.exp(-1 / max(memory, 0.05))], heights)


def counts(d: Draw, rate: Series) -> Series:
    rate = np.maximum(rate, 0) / (np.abs(rate).mean() + 1e-9) * d.wide(0.2, 500)
    if d.chance(0.5):
        clumping = d.wide(1, 50)
        rate = rate * d.rng.gamma(clumping, 1 / clumping, d.length)
    return d.rng.poisson(rate).astype(float)


def unsettled(d: Draw, source: Callable[[], Series]) -> Series:
    """Let a series change its ways, as real ones do more than any one family allows."""
    y, kind = source(), d.rng.random()
    span = d.length * d.wide(0.005, 0.3)
    if kind < 0.12:  # calm and rough spells
        base = lagging(y, d.wide(3, 300))
        rough = base + (y - base) * np.exp(d.even(0.3, 0.9) * d.wander(span, span / 10))
        return np.where(y > y.min(), rough, y)
    if kind < 0.2:  # a gain that wanders
        return (y - y.min()) * np.exp(d.wide(0.1, 0.6) * d.wander(span, span * d.wide(0.01, 1), 1))
    if kind < 0.27:  # a second source
        return standard(y) + d.sign() * d.wide(0.1, 1) * standard(source())
    if kind < 0.33:  # another regime
        other = lagging(d.spells(span * d.wide(0.3, 3), 3 * span, 1), d.wide(0.1, span / 5))
        return standard(y) * (1 - other) + other * d.wide(0.3, 2) * (
            standard(source()) + d.rng.normal()
        )
    if kind < 0.37:  # a sensor that is not linear
        return np.logaddexp(0, d.sign() * d.wide(1, 4) * standard(y))
    if kind < 0.44:  # a level that moves now and then
        return standard(y) + d.wide(0.1, 1.5) * lagging(d.shifts(2 * span), d.wide(0.1, span / 3))
    return y


def measured(d: Draw, y: Series) -> tuple[Series, Series]:
    """Return a series as a sensor would report it, and the same without glitches and gaps."""
    step = np.abs(np.diff(y)).mean() + 1e-12
    if d.chance(0.07):  # saturation
        y = np.minimum(y, np.quantile(y, d.even(0.5, 0.97))) * d.sign()
    if d.chance(0.27):  # a coarse resolution
        grain = step * d.wide(0.2, 8)
        y = np.round(y / grain) * grain
    seen = y.copy()
    if d.chance(0.15):
        for start in np.flatnonzero(d.events(d.wide(60, 2_000))):
            width = int(d.wide(1, 2.5)) if d.chance(0.9) else int(d.wide(2, 30))
            seen[start : start + width] = y[start] + d.sign() * step * d.wide(
                6, 300 if d.chance(0.7) else 1e5
            )
    if d.chance(0.1):
        seen[d.rng.random(d.length) < d.wide(0.005, 0.3)] = np.nan
    if d.chance(0.15):
        seen[d.spells(d.wide(2, d.length / 10), d.length * d.wide(0.1, 1), 0.8) > 0] = np.nan
    return seen, y


# How often each family is drawn: for samples faster than any daily cycle that a window could show,
# for several a day, for one a day, and for slower ones.
FAMILIES: dict[Callable[[Draw], Series], tuple[float, float, float, float]] = {
    weather: (1.5, 3.0, 2.5, 0.7),
    demand: (0.7, 4.0, 1.5, 0),
    business: (1.0, 0.2, 3.5, 8.0),
    machine: (2.2, 1.2, 0.4, 0.1),
    signal: (2.5, 0.5, 0.1, 0.1),
    river: (1.2, 0.6, 1.0, 0.3),
    meter: (0.3, 0.3, 0.2, 0.2),
    textbook: (1.1, 0.9, 0.8, 0.6),
}


def simulate(rng: np.random.Generator, length: int, day: float) -> tuple[Series, Series]:
    """Return a series of `day` samples a day as measured, and as it should be forecast."""
    shares = np.array(list(FAMILIES.values()))[:, sum((day < 1_500, day <= 1, day < 1))]
    family: Any = list(FAMILIES)[rng.choice(len(shares), p=shares / shares.sum())]
    draw = Draw(rng, length, day)
    return measured(draw, unsettled(draw, lambda: family(draw)))
