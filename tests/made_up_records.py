"""Records drawn event by event, with none of the product's code."""

from dataclasses import dataclass, field, replace

import numpy as np


@dataclass
class Truth:
    """Three working levels, and failure as level 3. Rates are per unit of time."""

    wear: tuple = (0.3, 0.4, 0.5)
    sudden: tuple = (0.0, 0.0, 0.0)
    backward: tuple = (0.0, 0.0, 0.0)
    stages: int = 1
    readings: np.ndarray = field(default_factory=lambda: np.eye(3))
    first_levels: tuple = (1.0, 0.0, 0.0)
    exact_failures: bool = False
    speed_up: float = 0.0
    repair_chance: float = 0.0
    """After a reading of a worn level. The repair comes before the next visit."""
    repair_effect: tuple = ((1, 0, 0), (0.8, 0.2, 0), (0.5, 0.3, 0.2))
    repair_timing: float = 0.5
    """The share of the gap that passes before a repair."""
    logs_repairs: bool = True
    unprompted_repairs: tuple = (0.0, 0.0, 0.0)
    """The rates of repairs that no visit calls for, and that nobody logs."""
    gaps: tuple = (0.4, 1.6)
    visits: int = 10

    def _run(self, generator, state, span, repairs):
        """The state after ``span``, and the time that passed until then or until failure."""
        now = 0.0
        while state < 3 * self.stages:
            level = state // self.stages
            rates = np.array([self.wear[level] * self.stages, self.backward[level] * self.stages, self.sudden[level]])
            waits = generator.exponential(size=3) / np.maximum(rates * (1 + self.speed_up * repairs), 1e-300)
            unprompted = self.unprompted_repairs[level] and generator.exponential(1 / self.unprompted_repairs[level])
            if unprompted and unprompted < min(waits.min(), span - now):
                now, state = now + unprompted, generator.choice(3, p=self.repair_effect[level]) * self.stages
                continue
            if now + waits.min() > span:
                return state, span
            now, state = now + waits.min(), (state + 1, state - 1, 3 * self.stages)[waits.argmin()]
        return state, now

    def rows(self, assets, seed=0):
        """Of asset, time, level from 1, and repairs."""
        generator, rows = np.random.default_rng(seed), []

        def draw(chances):
            return int(np.searchsorted(np.cumsum(chances), generator.random()))

        for asset in range(assets):
            time, state, repairs = 0.0, draw(self.first_levels) * self.stages, 0
            for _ in range(self.visits):
                reading = draw(self.readings[state // self.stages]) if state < 3 * self.stages else 3
                rows.append((f"a{asset}", round(time, 6), reading + 1, repairs))
                if reading == 3:
                    break
                half, repairing = generator.uniform(*self.gaps) / 2, reading and generator.random() < self.repair_chance
                state, early = self._run(generator, state, 2 * half * self.repair_timing, repairs)
                if repairing and state < 3 * self.stages:
                    state = draw(self.repair_effect[state // self.stages]) * self.stages
                repairs += bool(repairing) and self.logs_repairs
                state, late = self._run(generator, state, 2 * half * (1 - self.repair_timing), repairs)
                time += early + late if self.exact_failures else 2 * half
        return rows


def written(path, rows, header="asset,time,level,repairs"):
    path.write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n")
    return path


def weibull_rows(units, seed=0, shape=3.0, scale=40.0):
    """Of age, event and entry. Units that failed before the records began are never heard of."""
    generator = np.random.default_rng(seed)
    lives, entries = scale * generator.weibull(shape, 3 * units), generator.uniform(-20, 40, 3 * units).clip(0)
    ends = entries + generator.uniform(5, 40, 3 * units)
    table = np.column_stack([np.minimum(lives, ends), lives <= ends, entries])[lives > entries][:units]
    return table.round(4).tolist()


SENSOR = np.array([[0.9, 0.1, 0], [0.15, 0.75, 0.1], [0.02, 0.18, 0.8]])
CASES = {
    "plain": (Truth(), {}),
    "regular visits": (Truth(gaps=(1, 1), first_levels=(0.6, 0.3, 0.1)), {}),
    "repairs": (Truth(speed_up=0.3, repair_chance=0.4), {}),
    "sudden": (Truth(sudden=(0.05, 0.1, 0)), {"sudden": True}),
    "backward": (Truth(backward=(0, 0.2, 0.15)), {"backward": True}),
    "exact failures": (Truth(exact_failures=True, sudden=(0.05, 0.1, 0)), {"exact_failures": True, "sudden": True}),
    "stages": (Truth(stages=3), {"stages": 3}),
    "misread": (Truth(readings=SENSOR, first_levels=(0.7, 0.3, 0), gaps=(0.2, 0.8)), {"misread": True}),
    "all at once": (
        Truth(stages=2, readings=SENSOR, exact_failures=True, speed_up=0.3, repair_chance=0.15, gaps=(0.3, 1.0)),
        {"stages": 2, "misread": True, "exact_failures": True},
    ),
}
"""A truth, and the options that are right for it."""

_UNLOGGED = Truth(wear=(0.2, 0.2, 0.2), logs_repairs=False, gaps=(1, 1), visits=20, repair_chance=0.4)
UNLOGGED_CASES = {
    "just after yearly visits": replace(_UNLOGGED, repair_timing=0),
    "just after irregular visits": replace(_UNLOGGED, repair_timing=0, gaps=(0.4, 1.6)),
    "midway between visits": _UNLOGGED,
    "just before the next visit": replace(_UNLOGGED, repair_timing=1),
    "at any time": replace(_UNLOGGED, repair_chance=0, unprompted_repairs=(0, 0.15, 0.5)),
}
"""Truths with a life of 15, whose repairs nobody logs."""

AUTO_CASES = {name: case for name, case in CASES.items() if name not in ("backward", "regular visits")} | {
    "unlogged repairs": (UNLOGGED_CASES["midway between visits"], {"unlogged_repairs": True}),
    "unlogged and stages": (replace(_UNLOGGED, stages=2, repair_timing=0), {"unlogged_repairs": True, "stages": 2}),
    "unlogged and misread": (replace(_UNLOGGED, readings=SENSOR), {"unlogged_repairs": True, "misread": True}),
}
"""The truths that `auto` can find, with their options."""
