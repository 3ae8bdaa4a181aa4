"""Play a mean-field policy with N agents."""

from __future__ import annotations

import os
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from abm.law.setup import Batch, Setup
from abm.law.streams import MOST_REPLICAS, Streams, checked_seed
from abm.populations.event import WithEvent, check_same_event
from abm.populations.hidden_states import hidden_states_of
from abm.populations.kind import kind_of
from abm.populations.on_graph import (
    check_same_sight,
    given_size,
    graph_for,
    is_annealed,
    setup_on_graph,
)
from abm.running.checkpoint import Summary
from abm.running.digest import digest
from abm.running.runner import Runner
from abm.simulation.dated import ExtinctionByDate
from abm.simulation.replicas import Replicas, early_extinction, summary_of, undefined_notes
from meanfield.arrays import Bools, Floats, frozen
from meanfield.errors import InputError, whole_number
from meanfield.game import Game, model_of
from meanfield.game.combinations import check_combines
from meanfield.game.counts import initial_counts
from meanfield.game.dating import DATE
from meanfield.results.equilibrium import Equilibrium, solved_game
from meanfield.results.recording import checked_times, move_names
from meanfield.solver.event.result import EquilibriumWithEvent

PURPOSE = "simulate"
USUAL_REPLICAS = 100

_USUAL_PATHS, _USUAL_PATH_NUMBERS = 200, 2**22
_MOST_PATH_NUMBERS = 2**29
_USUAL_MOVE_NUMBERS = 2**24  # of the moves between times that the user chose: 128 MB


def simulate(
    equilibrium: Equilibrium,
    n: int | None = None,
    replicas: int = USUAL_REPLICAS,
    *,
    engine: str = "compiled",
    seed: int = 0,
    agent: type | None = None,
    game: Game | None = None,
    graph: Any = None,
    filter: str | None = None,
    times: ArrayLike | None = None,
    paths: int | None = None,
    jobs: int | None = None,
    progress: bool | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    scheduler: Any = None,
) -> Replicas:
    """Let `n` agents play the equilibrium's policy, exactly in continuous time, `replicas` times.

    Parameters
    ----------
    engine
        "compiled" keeps counts. "mesa" keeps an object for each agent. Their law is the same.
    seed
        With the same seed the result is the same whatever the last four options are, and more
        replicas leave the earlier ones unchanged.
    agent
        A subclass of `abm.Person`, for the Mesa engine.
    game
        The game that the agents live in, if its parameters differ from the equilibrium's.
    graph
        For a game on a network: "annealed" (the default), where partners are drawn anew at each
        contact; "static", a random graph for each replica; or a NetworkX graph, a file or what
        `meanfield.read_graph` returned. A graph of your own sets `n`.
    filter
        For a game with hidden states, the infection pressure that agents feed their belief filters:
        "forecast" (the default), which is the mean field's, or "realised".
    times
        When to record the shares, such as `range(0, 101, 7)`; by default at the equilibrium's 401
        times. The moves are counted from each to the next. Outcomes still cover the whole horizon.
    paths
        How many replicas' whole paths to keep; by default 200, or fewer with many states.
    jobs
        How many cores to use; by default all.
    progress
        Whether to show a bar on standard error; by default only in a terminal or a notebook.
    checkpoint
        A folder for finished batches. The same call resumes from it, also with more replicas.
    scheduler
        The address of a Dask scheduler, or a Dask client, to run on.

    Raises
    ------
    InputError
        If an argument is wrong, nobody starts infected, or a rate turns negative or explodes.
    """
    setup = setup_for(equilibrium, n, engine, agent, game, graph, filter)
    setup, seed = replace(setup, counts_moves=True), checked_seed(seed)
    if times is not None:
        times = checked_times(times, setup.model.horizon, len(setup.counts))
        setup = replace(setup, times=np.union1d(times, [0.0, setup.model.horizon]))
    study = describe(setup, seed) if checkpoint is not None else None
    runner = Runner(jobs, progress, checkpoint=checkpoint, study=study, scheduler=scheduler)
    return replicate(equilibrium, setup, replicas, seed, runner, paths, times=times)


def setup_for(
    equilibrium: Equilibrium,
    n: int | None,
    engine: str = "compiled",
    agent: type | None = None,
    game: Game | None = None,
    graph: Any = None,
    filter: str | None = None,
) -> Setup:
    """`n` agents who play the equilibrium's policy, recorded at its times."""
    solved = solved_game(equilibrium)
    game = solved if game is None else game
    model = model_of(game)
    if (game.state_names, game.horizon) != (solved.state_names, solved.horizon):
        raise InputError(
            "The agents' game must have the states and the horizon of the equilibrium's. "
            "Make it with equilibrium.game.with_parameters(...)."
        )
    times, hidden = equilibrium.shares.index.to_numpy(), hidden_states_of(equilibrium, game, filter)
    check_same_event(solved, game)
    check_same_sight(solved, game)
    if not is_annealed(graph := graph_for(game, graph)):
        check_combines(game, "fixed graph")
        return setup_on_graph(game, equilibrium.policy, n, times, engine, agent, graph)
    counts = initial_counts(model, given_size(n))
    n = int(counts.sum() if model.space.source is None else counts[model.space.source])
    kind = WithEvent() if game.events else hidden
    return Setup(game, equilibrium.policy, n, counts, times, engine, agent, population=kind)


def stream_of(setup: Setup, seed: int, replica: int) -> Streams:
    """The stream that `simulate` gives to one replica."""
    check_combines(setup.game, "one run")
    replica = whole_number("The replica", replica, 0, MOST_REPLICAS - 1)
    return Streams(checked_seed(seed), PURPOSE, setup.n, range(replica, replica + 1))


def describe(setup: Setup, seed: int) -> dict[str, Any]:
    """What tells one simulation's checkpoint folder from another's."""
    return {
        "kind": PURPOSE,
        "scenario": setup.game.name,
        "N": setup.n,
        "seed": seed,
        "engine": setup.engine,
        "game": digest(setup.game),
        "policy": digest(setup.policy),
        "agent": digest(setup.agent),
        "population": digest(setup.population),
    }


def replicate(
    equilibrium: Equilibrium,
    setup: Setup,
    replicas: int,
    seed: int,
    runner: Runner,
    paths: int | None = None,
    extinct: Callable[[Batch], Bools] | None = None,
    times: Floats | None = None,
) -> Replicas:
    """Run any setup, and hold it against the ODE at `times`: by default all that it records.

    `extinct` stands in for `early_extinction`, where the ODE's infections are counted otherwise.
    """
    replicas = whole_number("The number of replicas", replicas, 1, MOST_REPLICAS)
    index = pd.Index(setup.times if times is None else times, name=equilibrium.shares.index.name)
    states, names = (
        equilibrium.shares.columns,
        tuple(move_names(setup.model)) if setup.counts_moves else (),
    )
    kept = counted = _paths_to_keep(paths, replicas, len(index) * max(len(states), len(names)))
    if times is not None:
        counted = max(kept, _USUAL_MOVE_NUMBERS // (len(index) * max(1, len(names))))
    first = int(np.searchsorted(setup.times, index[0]))
    if isinstance(equilibrium, EquilibriumWithEvent):
        extinct = ExtinctionByDate(equilibrium)
    extinct = extinct or partial(early_extinction, equilibrium)
    moments = _Moments(setup.game, kept, counted, first, first + len(index), extinct)
    done, (totals, squares) = 0, np.zeros((2, len(index), len(states)))
    columns = defaultdict(list)
    for summary in runner.map(setup, seed, PURPOSE, range(replicas), moments):
        # Squares are summed about each batch's own mean, so that no digits cancel at any N.
        added, sums = len(summary["events"]), summary.pop(":sums")
        gap = sums / added - totals / max(done, 1)
        squares += summary.pop(":squares") + gap**2 * (done * added / (done + added))
        done += added
        totals += sums
        for name, column in summary.items():
            columns[name].append(column)
    table = {name: np.concatenate(parts) for name, parts in columns.items()}
    kept_paths, moves = frozen(table.pop(":paths") / setup.n), table.pop(":moves")
    moves.flags.writeable = False
    outcomes = pd.DataFrame(table).rename_axis("replica")
    figures = outcomes.drop(
        columns=["events", "early_extinction", *[DATE] * len(setup.game.events)]
    )
    variance = squares / (replicas - 1 or np.nan)
    notes = (*kind_of(setup).notes, *undefined_notes(outcomes, setup.game))
    if times is not None and counted < replicas:
        notes += (f"The moves are kept for the first {counted:,} replicas. Fewer times keep more.",)
    return Replicas(
        equilibrium=equilibrium,
        n=setup.n,
        replicas=replicas,
        seed=seed,
        engine=setup.engine,
        events=sum(table["events"].tolist()),
        outcomes=outcomes,
        summary=summary_of(figures, equilibrium),
        mean=pd.DataFrame(totals / replicas / setup.n, index, states),
        sd=pd.DataFrame(np.sqrt(variance) / setup.n, index, states),
        paths=kept_paths,
        notes=notes,
        move_names=names,
        move_counts=moves,
    )


def _paths_to_keep(paths: int | None, replicas: int, numbers_a_path: int) -> int:
    if paths is None:
        return max(1, min(_USUAL_PATHS, _USUAL_PATH_NUMBERS // numbers_a_path))
    paths, most = whole_number("paths", paths, 0), _MOST_PATH_NUMBERS // numbers_a_path
    if min(paths, replicas) > most:
        raise InputError(f"Keeping {paths:,} paths takes over 4 GB. Keep at most {most:,}.")
    return paths


@dataclass(frozen=True, eq=False)
class _Moments:
    """A batch's outcomes, and its counts' sums and centred sums of squares.

    The `paths` and the `moves` of so many replicas of a study are kept whole. Only the recording
    times from `first` to before `last` are of interest.
    """

    game: Game
    paths: int
    moves: int
    first: int
    last: int
    extinct: Callable[[Batch], Bools]

    def __call__(self, batch: Batch) -> Summary:
        counts = model_of(self.game).shown(batch.counts[:, self.first : self.last])
        earlier = batch.replicas.start
        sums = counts.sum(axis=0)
        distance = counts - sums / len(counts)
        return batch.outcomes | {
            "events": batch.events,
            "early_extinction": self.extinct(batch),
            ":sums": sums,
            ":squares": np.einsum("rts,rts->ts", distance, distance),
            ":paths": counts[: max(0, self.paths - earlier)].copy(),
            ":moves": batch.moves[
                : max(0, self.moves - earlier), self.first : self.last - 1
            ].copy(),
        }
