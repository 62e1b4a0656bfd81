"""A policy's cost on a noisy model, by following every belief that one renewal cycle can lead to.

While the beliefs are few, the result is exact. Once they are too many, independent replicates each go on
with an unbiased sample of them, and the spread between the replicates gives an interval.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from limited_repair._utils.arrays import Bools, Floats, Ints
from limited_repair.baselines.policies.adapters import PolicyAdapter
from limited_repair.baselines.policies.protocol import NEVER, BeliefStates, states_at
from limited_repair.baselines.solvers.smdp.process import COMMITTED, Process, always_renews, wait_out
from limited_repair.baselines.solvers.smdp.state_reduction import NEW, NEW_COMMITTED, TIME
from limited_repair.models.actions import WAIT
from limited_repair.models.bayes import after_effects, after_wear, normalised
from limited_repair.models.dynamics import unmaintained_life

from .extension import extend
from .tallies import TALLIES, Tallies, split_by_idleness

_ENDED_SPENT = TALLIES  # One more tally: replacements in a period whose inspection is spent.
_EXHAUSTED = 1e-14
_FOR_GOOD = 2**30
_SHORT_LIFE, _ROWS_AHEAD = 100, 100_000


class Branches(NamedTuple):
    states: BeliefStates
    committed: Bools
    weights: Floats
    replicates: Ints

    def chosen(self, rows: Any) -> "Branches":
        return Branches(self.states.chosen(rows), self.committed[rows], self.weights[rows], self.replicates[rows])


def cycle_tallies(
    ask: PolicyAdapter, process: Process, seed: int, rough: bool, report: Callable[[float], None]
) -> Floats:
    """(replicates, TALLIES) over one renewal cycle, with a single row if they are exact.

    ``rough`` spends a small share of the effort, for comparing many settings. ``report`` hears of the share that is
    done.
    """
    tree = _Tree(ask, process, seed, rough)
    fresh, spent = (states_at(np.eye(1, ask.model.levels), np.zeros(1, dtype=np.int64), flag) for flag in (False, True))
    tallies = tree.grow(fresh, report)
    # A replacement does not bring the period's inspection back, which matters only if the policy heeds that on a new
    # unit.
    if tallies[:, _ENDED_SPENT].any() and not np.allclose(ask(fresh), ask(spent), rtol=0, atol=1e-12):
        others = tree.grow(spent, report)
        # Cycles start fresh or spent as a chain of two states, and each start gets its stationary weight.
        tallies = tallies * (1 - others[:, [_ENDED_SPENT]]) + others * tallies[:, [_ENDED_SPENT]]
    return tallies[:, :TALLIES]


class _Tree:
    def __init__(self, ask: PolicyAdapter, process: Process, seed: int, rough: bool) -> None:
        self._ask, self._model, self._process, self._counter = ask, ask.model, process, Tallies(ask.model, process)
        self._generator, self._end = np.random.default_rng(seed), 1e-7 if rough else _EXHAUSTED
        renews = always_renews(self._model.table) and not process.monitored
        self._life = (
            float(process.alone[0, 0, TIME])
            if renews
            else 1 / max(1 - process.discount, 1 / unmaintained_life(self._model) * (process.discount == 1))
        )
        self._replicates, sample = (2, 256) if rough else (24, 512)
        # Where a long cycle must be followed period by period, the sample is smaller.
        skips = renews and ask.plan(states_at(np.eye(1, self._model.levels), np.zeros(1, dtype=np.int64))) is not None
        self._sample = sample if skips else int(np.clip(sample * _SHORT_LIFE / self._life, 16, sample))

    def grow(self, start: BeliefStates, report: Callable[[float], None]) -> Floats:
        branches = Branches(start, np.zeros(1, dtype=bool), np.ones(1), np.zeros(1, dtype=np.int64))
        totals = np.zeros((1, _ENDED_SPENT + 1))
        while (left := branches.weights.sum() / len(totals)) > self._end:
            report(1 - np.sqrt(min(left, 1.0)))
            for step in (self._skip_waiting, self._branch):
                replicates = branches.replicates
                if len(replicates):
                    tallies, branches = step(branches)
                    totals[:, : tallies.shape[1]] += (replicates == np.arange(len(totals))[:, None]) @ tallies
            branches = _merged(branches)
            if len(totals) == 1 and (count := len(branches.weights)) > self._replicates * self._sample // 4:
                totals = np.repeat(totals, self._replicates, axis=0)
                branches = branches.chosen(np.tile(np.arange(count), self._replicates))
                branches = branches._replace(replicates=np.repeat(np.arange(self._replicates), count))
            if len(totals) > 1:
                branches = _thinned(branches, self._generator.random(self._replicates), self._sample)
        return totals

    def _skip_waiting(self, branches: Branches) -> tuple[Floats, Branches]:
        """Move each branch on to the first period in which the policy may do something."""
        states, waits = branches.states, self._certain_waits(branches)
        if not waits.any():
            return np.zeros((len(waits), TALLIES)), branches
        masses, waited = wait_out(self._process, states.beliefs * branches.weights[:, None], states.repairs, waits)
        beliefs = normalised(masses)
        worn = (states.repairs > 0) | beliefs[:, 1:].any(axis=1)
        later = BeliefStates(beliefs, states.repairs, states.spent & (waits == 0), (states.clocks + waits) * worn)
        moved = branches._replace(states=later, weights=masses.sum(axis=1))
        return self._counter.of_waiting(states.repairs, waited), moved.chosen(moved.weights > _EXHAUSTED * 1e-6)

    def _certain_waits(self, branches: Branches) -> Ints:
        waits, count = np.zeros_like(branches.replicates), len(branches.weights)
        if self._process.monitored:
            return waits
        if (plan := self._ask.plan(branches.states)) is not None:
            waits = np.where(plan[0] == NEVER, _FOR_GOOD, plan[0])
        length = min(_ROWS_AHEAD // count, int(self._life) // 4)
        if self._life > _SHORT_LIFE and length > 1 and not waits.any():
            acts = self._ask(extend(self._process, branches.states, length)[0])[:, WAIT].reshape(count, length) < 1
            waits = np.where(acts.any(axis=1), acts.argmax(axis=1), length)
        return waits * ~branches.committed

    def _branch(self, branches: Branches) -> tuple[Floats, Branches]:
        """One decision on every branch: its tallies, and the branches after it."""
        states, process = branches.states, self._process
        chances = self._ask(states)
        chances[branches.committed] = np.eye(chances.shape[1])[WAIT]
        shares = split_by_idleness(chances * branches.weights[:, None], states.active(self._model))
        taken, idled = (share[:, :, None] * states.beliefs[:, None] for share in shares)
        amounts, instant = process.amounts[states.repairs], process.jumps["instant"][states.repairs]
        ended_spent = states.spent * np.einsum("na,na,na->n", shares[0], instant, amounts[:, :, 0, NEW])
        tallies = np.column_stack([self._counter.of(states.repairs, taken, idled), ended_spent])
        parents, actions = np.nonzero(shares[0])
        children = [
            self._children(
                branches.chosen(parents[actions == action]), action, taken[parents[actions == action], action]
            )
            for action in np.unique(actions)
        ]
        if (renewed := np.einsum("na,na->n", shares[0], amounts[:, :, 0, NEW_COMMITTED])).any():
            new = states_at(np.eye(1, self._model.levels).repeat(len(renewed), axis=0), 0 * states.repairs)
            children.append(Branches(new._replace(clocks=new.clocks - 1), renewed > 0, renewed, branches.replicates))
        joined = Branches(
            BeliefStates(*map(np.concatenate, zip(*(each.states[:4] for each in children), strict=True))),
            *map(np.concatenate, zip(*(each[1:] for each in children), strict=True)),
        )
        return tallies, joined.chosen(joined.weights > _EXHAUSTED * 1e-6)

    def _children(self, parents: Branches, action: int, masses: Floats) -> Branches:
        """A branch for each reading that can follow one action."""
        table, repairs = self._model.table, parents.states.repairs
        jumps = self._process.jumps[repairs, action]
        if action == WAIT:
            left = after_wear(table, masses, repairs)
        else:
            left = after_effects(table, masses, jumps["matrix"])
        left *= jumps["carry"][:, None]
        sensor = table.sensors[jumps["sensor"][jumps["carry"].argmax()]]
        rows, readings = np.nonzero(left @ sensor)
        masses, jumps, before = left[rows] * sensor.T[readings], jumps[rows], parents.states.chosen(rows)
        beliefs, committed = normalised(masses), jumps["phase"] == COMMITTED
        worn = (jumps["next_repairs"] > 0) | beliefs[:, 1:].any(axis=1)
        clocks = (before.clocks + 1) * worn if action == WAIT else -committed.astype(np.int64)
        spent = jumps["instant"] & (jumps["inspects"] | before.spent)
        states = BeliefStates(beliefs, jumps["next_repairs"].astype(np.int64), spent, clocks)
        return Branches(states, committed, masses.sum(axis=1), parents.replicates[rows])


def _merged(branches: Branches) -> Branches:
    """Equal branches as one, with like branches next to each other."""
    if not len(branches.weights):
        return branches
    beliefs, repairs, spent, clocks, _ = branches.states
    wear = (beliefs @ np.arange(beliefs.shape[1]) ** 1.1).round(11)
    branches = branches.chosen(np.lexsort((clocks, wear, branches.committed, spent, repairs, branches.replicates)))
    beliefs, *labels, _ = branches.states
    differs = (np.abs(np.diff(beliefs, axis=0)) > 1e-11 * beliefs[1:]).any(axis=1)
    for label in (*labels, branches.committed, branches.replicates):
        differs |= label[1:] != label[:-1]
    firsts = np.flatnonzero(np.concatenate([[True], differs]))
    return branches.chosen(firsts)._replace(weights=np.add.reduceat(branches.weights, firsts))


def _thinned(branches: Branches, offsets: Floats, sample: int) -> Branches:
    """Systematic sampling of the light branches. The sample shrinks as less of the cycle is left."""
    if not len(branches.weights):
        return branches
    left = np.bincount(branches.replicates, branches.weights)
    quantum = np.sqrt(left)[branches.replicates] / sample
    chances = np.minimum(branches.weights / quantum, 1.0)
    ends = np.cumsum(chances) + offsets[branches.replicates]
    kept = (np.floor(ends) > np.floor(ends - chances)) | (chances == 1)
    return branches._replace(weights=np.maximum(branches.weights, quantum)).chosen(kept)
