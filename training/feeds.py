"""Simulated series, on which the pretrained forecaster learns. No real data goes into it."""

from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter


@dataclass
class Feed:
    values: np.ndarray
    period: float  # as the model would be told it, or 0
    horizon: int  # the steps at the end that are only forecast
    shortest: int  # history


class Simulator:
    def __init__(self, seed):
        self.random = np.random.default_rng(seed)

    def chance(self, p):
        return self.random.random() < p

    def between(self, low, high):
        """Evenly on a log scale."""
        return np.exp(self.random.uniform(np.log(low), np.log(high)))

    def shocks(self, n):
        """With a variance near 1; often heavy-tailed, skewed or in bursts."""
        e = self.random.normal(size=n)
        if self.chance(0.12):
            e = self.random.gamma(shape := self.between(0.5, 5), size=n)
            e = (e - shape) / np.sqrt(shape) * self.random.choice([-1, 1, 1])
        elif self.chance(0.45):
            e *= np.exp(self.random.uniform(0.2, 0.8) * (self.random.normal(size=n) - 0.5))
        if self.chance(0.4):
            e *= np.exp(
                self.random.uniform(0.1, 0.7) * self.reverting(n, self.between(3, 200), False)
            )
        return e

    def reverting(self, n, memory, wild=True):
        """An Ornstein-Uhlenbeck process with a variance near 1."""
        kept = np.exp(-1 / memory)
        e = (self.shocks(n) if wild else self.random.normal(size=n)) * np.sqrt(1 - kept**2)
        e[0] = self.random.normal()
        return lfilter([1], [1, -kept], e)

    def swinging(self, n, period, cycles):
        """A cycle that loses its phase in so many turns."""
        kept = np.exp(-1 / (period * cycles))
        e = self.random.normal(size=n) * np.sqrt(2 * (1 - kept**2)) + 0j
        e[0] = self.random.normal() + 1j * self.random.normal()
        return lfilter([1], [1, -kept * np.exp(2j * np.pi / period)], e).real

    def jumps(self, n, spacing):
        return (self.random.random(n) < 1 / spacing) * self.random.normal(size=n)

    def regimes(self, n, stay):
        """Off and on, for spells that are more or less regular."""
        means = np.resize([stay, stay * self.between(0.1, 2)], n)
        spells = means * np.exp(self.between(0.05, 1.5) * self.random.normal(size=n))
        return (
            np.searchsorted(spells.cumsum() - self.random.random() * stay, np.arange(n)) % 2 * 1.0
        )

    def profile(self, kind):
        """A cycle's shape, at 288 phases."""
        phase = np.arange(288) / 288
        if kind == "waves":
            k = np.arange(1, 7)[:, None]
            sizes = self.random.normal(size=(6, 1)) * k ** -self.random.uniform(0.7, 3)
            shape = (sizes * np.sin(2 * np.pi * (k * phase + self.random.random((6, 1))))).sum(0)
        else:
            shape = np.zeros(288)
            for bump in range(self.random.integers(1, 5)):
                distance = abs((phase - self.random.random()) % 1 - 0.5)
                width = self.between(0.12, 0.33) if bump == 0 else self.between(0.015, 0.15)
                shape += self.between(0.3, 1) * np.exp(
                    -((distance / width) ** self.between(1.7, 10))
                )
            shape *= 1 if self.chance(0.75) else -1
        return (shape - shape.mean()) / shape.std()

    def business(self):
        """Sales, prices and counts by the year, quarter, month, week or day."""
        period = self.random.choice([0, 4, 12, 7, 52], p=[0.2, 0.27, 0.42, 0.08, 0.03])
        shortest, longest, horizon = {
            0: (8, 70, 10), 4: (8, 130, 12), 12: (20, 330, 28), 7: (10, 670, 42), 52: (40, 400, 52)
        }[period]  # fmt: skip
        n = int(self.between(2.5 * shortest, longest)) + horizon
        year = period if period != 7 else self.between(7, 200)
        pace = 1 / (year or 1)
        wander = self.between(0.012, 0.15)
        growth = self.random.normal(0.6, 0.7) * self.between(0.02, 0.1) * self.chance(0.85)
        slope = growth + wander * self.between(0.1, 1.2) * self.reverting(
            n, self.between(0.3, 10) / pace
        )
        moves = pace * slope + wander * pace**0.5 * self.between(0.2, 1) * self.shocks(n)
        moves += self.chance(0.3) * 2 * wander * self.jumps(n, 12 / pace)
        level = lfilter(
            [1],
            [1, -1 + self.chance(0.3) * min(pace / self.between(1, 30), 1)],
            moves - pace * growth,
        )
        bend = np.exp(-np.arange(n) / n * self.random.uniform(-0.5, 2.5) * self.chance(0.6))
        level += (pace * growth * bend).cumsum()
        level += (
            self.chance(0.35)
            * wander
            * self.swinging(n, self.between(3, 11) / pace, self.between(0.3, 2))
        )
        noise = wander * self.between(0.04, 4 if period else 1.2)
        irregular = noise * self.reverting(n, self.between(0.1, 1.2))
        irregular += self.chance(0.25) * 5 * noise * self.jumps(n, 40)
        season = np.zeros(n)
        if period and self.chance(0.75):
            cycles = n // period + 1
            first = self.profile(self.random.choice(["waves", "bumps"]))[
                np.arange(period) * 288 // period
            ]
            first += self.between(0.05, 1.5) * self.shocks(period)
            size = min(np.hypot(noise, wander * pace**0.5) * self.between(0.4, 10), 0.7)
            change = self.random.normal(size=(cycles, period)).cumsum(0) * self.between(0.01, 0.2)
            shapes = (first / first.std() + change) * np.exp(
                self.between(0.01, 0.15) * self.random.normal(size=(cycles, 1)).cumsum(0)
            )
            season = size * (shapes - shapes.mean(1, keepdims=True)).ravel()[:n]
        if self.chance(0.5):
            values = np.exp(np.clip(level, -6, 6) + season + irregular)
        else:
            level += max(1, 0.2 - level.min())
            values = (
                level * np.exp(season + irregular)
                if self.chance(0.6)
                else level + season + irregular
            )
        if self.chance(0.06):
            values = self.random.poisson(abs(values / values.mean()) * self.between(0.2, 50))
        return Feed(values * 1.0, period, horizon, shortest)

    def weather(self, n, day):
        """What moves a sensor apart from the clock, at several speeds."""
        total = np.zeros(n)
        for _ in range(self.random.integers(1, 4)):
            memory = self.between(0.7, 1500) if self.chance(0.6) else day * self.between(0.1, 6)
            part = self.reverting(n, memory)
            if self.chance(0.15):  # sudden rises that fade, as floods do
                part = lfilter(
                    [1],
                    [1, -np.exp(-1 / self.between(2, 100))],
                    self.jumps(n, self.between(10, 150)) ** 2,
                )
            elif self.chance(0.12):
                part = self.regimes(n, self.between(3, 200))
            elif self.chance(0.08):
                part = self.swinging(n, self.between(4, 150), self.between(0.5, 30))
            if self.chance(0.45):
                lag = np.exp(-1 / self.between(0.4, 2 + min(memory, 100) / 3))
                part = lfilter([1 - lag], [1, -lag], part - part[0]) + part[0]
            total += self.between(0.2, 1) * (part - part.mean()) / (part.std() + 1e-9)
        return total / (total.std() + 1e-9)

    def days(self, n, day):
        """A daily shape that may differ at weekends, in size from day to day, and in its timing."""
        time = np.arange(n) / day + 7 * self.random.random()
        late = self.chance(0.4) * self.between(0.002, 0.04) * self.reverting(n, day / 2, False)
        kind = self.random.choice(["waves", "bumps"])
        phases = ((time + late) % 1 * 288).astype(int) % 288
        shape = self.profile(kind)
        usual, other = shape[phases], self.profile(kind)[phases]
        if self.chance(0.2):  # a timetable
            usual += self.between(0.03, 0.5) * self.shocks(288)[phases]
        count = (time - shape.argmin() / 288 + 1).astype(int)
        if self.chance(0.45):
            free = (count % 7 >= 5) | (self.random.random(count.max() + 1) < 0.02)[count]
            weekend = shape.min() + self.random.uniform(0.1, 1.1) * (usual - shape.min())
            usual = np.where(free, weekend + self.between(0.03, 0.6) * other, usual)
        size = (
            self.between(0.02, 0.6) * self.reverting(count.max() + 1, self.between(0.3, 6))[count]
        )
        base = shape.min() * self.chance(0.6)
        usual = base + (usual - base) * np.exp(np.clip(size, -2, 1))
        return usual + self.between(0.02, 0.4) * other * self.reverting(
            n, day * self.between(0.5, 20)
        )

    def sensor(self):
        period = self.random.choice(
            [0, 24, 48, 96, 144, 288, 1440, self.between(3, 200)],
            p=[0.14, 0.45, 0.06, 0.1, 0.06, 0.1, 0.03, 0.06],
        )
        period = period if self.chance(0.2) else round(period)
        n, day = 1800, period or self.between(8, 400)
        daily = self.days(n, day) * self.chance(0.9 if period else 0.25)
        weather, noise = (
            self.weather(n, day),
            self.between(0.01, 1.2) * self.reverting(n, self.between(0.1, 1.5)),
        )
        strength = self.between(0.2, 10)
        if self.chance(0.4):  # it varies most at its busiest
            busy = daily - daily.min() + self.between(0.02, 2)
            weather, noise = weather * busy / busy.mean(), noise * busy / busy.mean()
        values = strength * daily + weather + noise
        if self.chance(0.2):
            values += (
                self.between(2, 10)
                * abs(self.jumps(n, self.between(8, 200)))
                * self.random.choice([-1, 1, 1])
            )
        values = (values - values.mean()) / values.std()
        if self.chance(0.35):
            bend = self.between(0.15, 1.3)
            values = np.exp(bend * np.minimum(values, 4)) / bend * (1 if self.chance(0.85) else -1)
        if self.chance(0.2):
            values = np.maximum(values, np.quantile(values, self.random.uniform(0.05, 0.75)))
        if self.chance(0.06):
            values = np.minimum(values, np.quantile(values, self.random.uniform(0.78, 0.97)))
        if self.chance(0.08):
            values += np.arange(n) * self.random.normal() * self.between(0.001, 0.1)
        if self.chance(0.06):
            values += self.between(1, 10) * self.jumps(n, 400).cumsum()
        values += (
            self.chance(0.6) * self.between(0.1, 100) - values.min() if self.chance(0.85) else 0
        )
        if self.chance(0.2):
            values = np.round(values / self.between(0.02, 1.5))
        return Feed(values, period, 160, 16)

    def market(self):
        """Prices and totals, which nothing pulls back."""
        n = 1800
        moves = self.shocks(n) + self.chance(0.25) * self.random.normal() * self.between(0.03, 3)
        if self.chance(0.25):
            moves += self.between(0.05, 3) * self.reverting(n, self.between(1, 300))
        values = moves.cumsum() + self.chance(0.3) * self.between(0.1, 3) * self.shocks(n)
        period = self.random.choice([0, 0, 0, 0, 5, 7, 24, 288])
        return Feed(values - values.min() + self.between(10, 3000), period, 160, 12)

    def clockwork(self):
        """A line and a season, with noise or next to none."""
        period, n = self.random.choice([0, 2, 3, 4, 7, 12, 24, 96]), int(self.between(200, 1800))
        values = np.resize(self.random.normal(size=max(period, 1)), n)
        if period > 4 and self.chance(0.5):
            values = self.profile("waves")[np.arange(n) % period * 288 // period]
        values = values + np.arange(n) * self.random.normal() * self.between(
            0.003, 1
        ) * self.chance(0.6)
        values += self.between(*((1e-4, 0.1) if self.chance(0.4) else (0.1, 2))) * self.shocks(n)
        return Feed(values + self.random.normal(1, 1) * self.between(1, 300), period, 160, 6)

    def demand(self):
        """Counts that are often zero."""
        period, n = self.random.choice([0, 0, 7, 12, 24]), int(self.between(200, 1800))
        swing = self.between(0.01, 0.7) * self.weather(n, 24) + self.between(0.01, 1) * self.days(
            n, period or 24
        ) * bool(period)
        values = self.random.poisson(self.between(0.05, 5) * np.exp(np.minimum(swing, 4))) * 1.0
        return Feed(
            values * np.exp(self.chance(0.4) * 0.6 * self.random.normal(size=n)), period, 60, 16
        )

    def disturbed(self, values):
        """With what no history foretells: a turn, another size, and gaps that were filled."""
        n, values = len(values), values.copy()
        moves = abs(np.diff(values)).mean()
        if self.chance(0.2):
            turn = self.jumps(n, n / 1.5).cumsum() * moves * self.between(0.5, 8) / np.sqrt(n)
            bent = values + turn.cumsum()
            values = bent if bent.min() >= 0 or values.min() < 0 else values
        if self.chance(0.15):
            values = values.min() + (values - values.min()) * np.exp(
                0.5 * self.jumps(n, n / 2).cumsum()
            )
        for start in self.random.integers(1, n, n // 150 * self.chance(0.1)):
            values[start : start + int(self.between(2, 48))] = values[start - 1]
        return values

    def feed(self):
        kinds = self.business, self.sensor, self.market, self.clockwork, self.demand
        feed = self.random.choice(kinds, p=[0.26, 0.6, 0.04, 0.06, 0.04])()
        feed.values = self.disturbed(feed.values)
        return feed
