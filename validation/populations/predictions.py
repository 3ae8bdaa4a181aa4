"""Every figure that the limit predicts, and how finely N agents can be held against it."""

import numpy as np
import pandas as pd

from meanfield.arrays import Floats, Ints
from meanfield.dynamics.outcomes import outcome_quantities
from meanfield.game import model_of
from meanfield.game.model import Measure, Model
from meanfield.networks.static.result import mean_policy
from meanfield.results.equilibrium import full
from meanfield.symbolic.graph import Node, ordered, slots_read
from meanfield.symbolic.layout import pack
from meanfield.symbolic.native import evaluate
from validation.populations.interface import Population
from validation.verdicts.distances import EXISTS, GROUP, OUTCOME, PAYOFF, STATE

_PROBES = 24
_RARE = 0.01  # a share that stays below this is as accurate relative to itself as this one is
# Times the accuracy of the shares: the relative one of an outcome or a payoff, and that of a time.
_INTEGRALS, _TIMES = 10, 100
_LARGE_PAYOFFS = 1e-8  # of itself, what the engines' sums may lose of a payoff common to all
_MOST_MOVES = 10  # that one more agent is taken to add; an empty queue's slope would say thousands
_ALL_OR_NONE = 0.1  # the step of a share of replicas: it is then uncertain by two of them


def with_groups(shares: Floats, groups: Floats) -> Floats:
    return np.concatenate([shares, shares @ groups], axis=-1)


class Predictions:
    """For N agents, whose limit from their whole starting counts is `rounded`."""

    def __init__(self, population: Population, n: int, rounded: Floats) -> None:
        self._population, self._n, self._limit = population, n, population.limit()
        self._model = model = model_of(population.equilibrium.game)
        space, self.probes = model.space, _probes(population.probed_path())
        several = len(space.dimensions) > 1
        self._labels = [x for labels in space.dimensions.values() for x in labels if several]
        shown_labels = [space.labels[state] for state in model.shown.firsts]
        members = [[x in labels for x in self._labels] for labels in shown_labels]
        self.groups: Floats = np.array(members, dtype=float).reshape(len(members), -1)
        self._rounding = np.abs(rounded - self._limit).max(axis=0)
        highest = self._limit.max(axis=0)
        sizes = np.clip(highest / _RARE, 1e-6, np.maximum(highest, 1.0))
        self._accuracy = population.accuracy * sizes

    def errors(self, mean: Floats, variance: Floats, outcomes: pd.DataFrame) -> pd.DataFrame:
        """The table `Distances.errors`, from the moments of the shares' errors at the probes."""
        shown, times = self._model.shown, self._population.times
        names = [*shown.names, *self._labels]
        kinds = [STATE] * len(shown.names) + [GROUP] * len(self._labels)
        shares = pd.DataFrame(
            {
                "quantity": names * len(self.probes),
                "kind": kinds * len(self.probes),
                "time": np.repeat(times[self.probes], len(names)),
                "predicted": with_groups(shown(self._limit[self.probes]), self.groups).ravel(),
                "count": len(outcomes),
                "mean": mean.ravel(),
                "variance": variance.ravel(),
                "step": 1 / self._n,
                "slack": np.tile(with_groups(shown(self._accuracy), self.groups), len(self.probes)),
                "may_jump": False,
            }
        )
        return pd.concat([shares, self._outcome_errors(outcomes)], ignore_index=True)

    def _outcome_errors(self, outcomes: pd.DataFrame) -> pd.DataFrame:
        predicted, rows = self._population.limit_outcomes(), []
        slopes, lump = self._slopes()
        for (name, measure), slope in zip(self._model.measures.items(), slopes, strict=True):
            if name not in outcomes:
                continue
            found, expected = outcomes[name].to_numpy(dtype=float), predicted[name]
            # With another formula, an outcome has a reason to be off that the paths do not show.
            same = _written_out(measure) == _written_out(self._population.model.measures[name])
            step, slack = self._outcome_scales(measure, slope, expected)
            may_jump = same and _may_jump(self._model, measure)
            rows.append(_row(name, OUTCOME, expected, found, step, slack, may_jump))
            exists = np.isfinite(found).astype(float)
            rows.append(_row(name, EXISTS, np.isfinite(expected), exists, _ALL_OR_NONE, 0, same))
        equilibrium, accuracy = self._population.equilibrium, self._population.accuracy
        values = full(equilibrium).values.to_numpy()[:, self._model.inhabited]
        swing = max(lump + np.ptp(values, axis=1).max(), equilibrium.stake)
        for name, part in (("value", self._model.initial[self._model.focal]), ("welfare", 1.0)):
            found = outcomes[name] if name in outcomes else np.full(len(outcomes), np.nan)
            step = swing / max(self._n * part, 1.0)
            slack = swing * (accuracy + self._rounding.sum())
            slack += _INTEGRALS * accuracy * equilibrium.stake + _LARGE_PAYOFFS * abs(
                predicted[name]
            )
            rows.append(_row(name, PAYOFF, predicted[name], np.asarray(found), step, slack, False))
        return pd.DataFrame(rows)

    def _outcome_scales(self, measure: Measure, slope: Floats, size: float) -> tuple[float, float]:
        """An outcome's step and slack, given how its quantity moves with each share."""
        accuracy = self._population.accuracy
        if measure.statistic.startswith("arg"):
            return measure.until / self._n, _TIMES * accuracy * measure.until
        slope = slope * (measure.until if measure.statistic == "integral" else 1.0)
        if measure.statistic == "moves":  # which come one by one
            slope = np.clip(slope * (measure.until - measure.since), 1.0, _MOST_MOVES)
        slack = slope @ (self._accuracy + self._rounding) + _INTEGRALS * accuracy * abs(size)
        return float(slope.max()) / self._n, float(slack)

    def _slopes(self) -> tuple[Floats, float]:
        """By outcome and state, N × the most that one more agent adds; and the largest lump."""
        model, times = self._model, self._population.times
        policy = mean_policy(self._population.equilibrium)
        measures, states = list(model.measures.values()), len(model.space)
        ends = [int(np.abs(times - measure.until).argmin()) for measure in measures]
        slopes, lump = np.zeros((len(measures), states)), 0.0
        for row in sorted({0, *self.probes.tolist(), *ends}):
            shares = self._limit[row] + np.eye(states + 1, states) / self._n
            inputs = pack(model.layout, times[row], shares, policy(times[row]))
            with np.errstate(invalid="ignore"):
                found = evaluate(model.kernel(outcome_quantities), inputs)
                steps = np.nan_to_num(np.abs(found[:-1] - found[-1]).T, posinf=0.0)
            for number, (measure, end) in enumerate(zip(measures, ends, strict=True)):
                if row == end or (row < end and measure.statistic != "final"):
                    slopes[number] = np.maximum(slopes[number], self._n * steps[number])
            lumps = np.abs(evaluate(model.kernel(_lumps), inputs[-1]))
            lump = max(lump, float(lumps[np.isfinite(lumps)].max(initial=0.0)))
        return slopes, lump


def _row(
    name: str, kind: str, predicted: float, found: Floats, step: float, slack: float, may_jump: bool
) -> dict[str, object]:
    errors = found[np.isfinite(found)] - (predicted if np.isfinite(predicted) else np.nan)
    return {
        "quantity": name,
        "kind": kind,
        "time": np.nan,
        "predicted": float(predicted),
        "count": len(errors),
        "mean": errors.mean() if len(errors) else np.nan,
        "variance": errors.var(ddof=1) if len(errors) > 1 else np.nan,
        "step": step,
        "slack": slack,
        "may_jump": may_jump,
    }


def _written_out(measure: Measure) -> object:
    """Something that is equal for equal measures of two games."""
    places = {node: place for place, node in enumerate(ordered([measure.quantity]))}
    steps = [(node.op, node.value, [places[arg] for arg in node.args]) for node in places]
    return measure.statistic, measure.since, measure.until, steps


def _may_jump(model: Model, measure: Measure) -> bool:
    """Whether the slightest change of the path can change this outcome by much."""
    shares = range(model.layout.shares, model.layout.values)
    steps = [node for node in ordered([measure.quantity]) if node.op in ("lt", "le", "floor")]
    return measure.statistic.startswith("arg") or not slots_read(steps).isdisjoint(shares)


def _lumps(model: Model) -> list[Node]:
    return model.formulas.lumps


def _probes(path: Floats) -> Ints:
    """Times spread half by the clock and half by how far the path moves, to miss none of it."""
    steps = np.linalg.norm(np.diff(path, axis=0), axis=1)
    progress = np.cumsum(steps / max(steps.sum(), 1e-300) + 1 / len(steps))
    marks = np.linspace(0, progress[-1], _PROBES + 1)[1:]
    return np.unique(np.searchsorted(progress, marks)) + 1
