"""Workload W1, a plain SIRS epidemic, in epinash and in each peer.

Every simulator records all three counts at 401 times, or at each of its steps, and returns the
shares infected and susceptible at `PROBES`.
"""

import sys
from functools import cache
from typing import Any

import numba
import numpy as np

import abm
import meanfield
from benchmarks.timing import Reference, Simulator
from meanfield import Transition
from meanfield.arrays import Floats

INFECTION, RECOVERY, WANING, INFECTED, HORIZON = 0.45, 0.1, 1 / 90, 0.005, 100.0
TIMES = np.linspace(0, HORIZON, 401)
PROBES = np.array([10.0, 20.0, 40.0, 100.0])


@cache
def solved() -> meanfield.Equilibrium:
    game = meanfield.Game(
        name="W1",
        parameters={"horizon": HORIZON},
        states={"health": {"S": 1 - INFECTED, "I": INFECTED, "R": 0}},
        infected="I",
        transitions=[
            Transition("S", "I", f"{INFECTION} * I"),
            Transition("I", "R", RECOVERY),
            Transition("R", "S", WANING),
        ],
        outcomes={"peak": meanfield.Outcome("max", "I")},
    )
    return meanfield.solve(game)


def _start(n: int) -> tuple[int, int, float]:
    """The susceptible, the infected, and the rate of each pair: an agent meets the n − 1 others."""
    infected = round(n * INFECTED)
    return n - infected, infected, INFECTION / (n - 1)


def _probed(paths: Any, n: int = 1) -> Floats:
    """From counts by replica, evenly spaced time and state."""
    paths = np.asarray(paths)
    rows = np.rint(PROBES / HORIZON * (paths.shape[1] - 1)).astype(int)
    return paths[:, rows, :2].reshape(len(paths), -1) / n


def reference(n: int, replicas: int) -> Reference:
    runs = abm.simulate(solved(), n, replicas, seed=0, paths=replicas)
    return Reference(_probed(runs.paths), runs.events / replicas)


def in_epinash(engine: str) -> Simulator:
    def simulate(n: int, replicas: int, seed: int) -> Floats:
        runs = abm.simulate(solved(), n, replicas, engine=engine, seed=seed, jobs=1, progress=False)
        return _probed(runs.paths)

    return simulate


@numba.njit
def _direct_method(s: int, i: int, pair_rate: float, rng: np.random.Generator, path: Any) -> None:
    time, r, row = 0.0, 0, 0
    while row < len(TIMES):
        infection, recovery = pair_rate * s * i, RECOVERY * i
        total = infection + recovery + WANING * r
        time += rng.standard_exponential() / total if total > 0 else np.inf
        while row < len(TIMES) and TIMES[row] < time:
            path[row, 0], path[row, 1], path[row, 2] = s, i, r
            row += 1
        draw = rng.random() * total
        if draw < infection:
            s, i = s - 1, i + 1
        elif draw < infection + recovery:
            i, r = i - 1, r + 1
        else:
            r, s = r - 1, s + 1


def by_hand() -> Simulator:
    """Gillespie's direct method for this one model, with NumPy's fastest generator."""

    def simulate(n: int, replicas: int, seed: int) -> Floats:
        rng = np.random.Generator(np.random.SFC64(seed))
        paths = np.zeros((replicas, len(TIMES), 3), dtype=np.int64)
        for path in paths:
            _direct_method(*_start(n), rng, path)
        return _probed(paths, n)

    return simulate


def in_rebop() -> Simulator:
    import rebop

    def simulate(n: int, replicas: int, seed: int) -> Floats:
        (s, i, pair_rate), rng, system = _start(n), np.random.default_rng(seed), rebop.Gillespie()
        system.add_reaction(pair_rate, ["S", "I"], ["I", "I"])
        system.add_reaction(RECOVERY, ["I"], ["R"])
        system.add_reaction(WANING, ["R"], ["S"])
        start, steps = {"S": s, "I": i}, len(TIMES) - 1
        runs = [system.run(start, HORIZON, steps, rng=rng) for _ in range(replicas)]
        return _probed([np.column_stack([run.S.values, run.I.values]) for run in runs], n)

    return simulate


def in_batss() -> Simulator:
    """Exact batching, whose cost grows more slowly than N. It divides a pair's rate by `volume`."""
    import batss

    s, i, r = batss.species("S I R")
    reactions = [(s + i >> 2 * i).k(INFECTION), (i >> r).k(RECOVERY), (r >> s).k(WANING)]

    def play(n: int, seed: int) -> Floats:
        susceptible, infected, _ = _start(n)
        start = {s: susceptible, i: infected}
        simulation = batss.Simulation(start, reactions, seed=seed, volume=n - 1)
        simulation.run(HORIZON, history_interval=TIMES[1], timer=False)
        history = simulation.history.droplevel(1, axis=1)
        return np.column_stack([np.interp(TIMES, history.index, history[name]) for name in "SI"])

    def simulate(n: int, replicas: int, seed: int) -> Floats:
        return _probed([play(n, 1000 * seed + replica) for replica in range(replicas)], n)

    return simulate


def in_gillespy2() -> Simulator:
    import gillespy2

    model = gillespy2.Model()
    model.add_species([gillespy2.Species(name, 0, mode="discrete") for name in "SIR"])
    rates = {"pair_rate": 0.0, "recovery": RECOVERY, "waning": WANING}
    model.add_parameter([gillespy2.Parameter(name, rate) for name, rate in rates.items()])
    changes = [({"S": 1, "I": 1}, {"I": 2}), ({"I": 1}, {"R": 1}), ({"R": 1}, {"S": 1})]
    for rate, change in zip(rates, changes, strict=True):
        model.add_reaction(gillespy2.Reaction(f"by_{rate}", *change, rate=rate))
    model.timespan(TIMES)
    solver = gillespy2.SSACSolver(model=model, variable=True)  # builds its C++ program

    def simulate(n: int, replicas: int, seed: int) -> Floats:
        start = dict(zip(("S", "I", "pair_rate"), _start(n), strict=True))
        runs = solver.run(number_of_trajectories=replicas, seed=seed + 1, variables=start)
        return _probed([np.column_stack([run["S"], run["I"]]) for run in runs], n)

    return simulate


def in_starsim() -> Simulator:
    """A mixing pool, which is Starsim's well-mixed population, in steps of one unit of time."""
    import starsim as ss

    class Sirs(ss.Infection):
        def __init__(self) -> None:
            super().__init__()
            self.define_pars(
                beta=INFECTION,
                init_prev=ss.bernoulli(INFECTED),
                recovers=ss.bernoulli(-np.expm1(-RECOVERY)),
                wanes=ss.bernoulli(-np.expm1(-WANING)),
            )
            self.define_states(ss.BoolState("recovered"))

        def step_state(self) -> None:
            waned = self.pars.wanes.filter(self.recovered.uids)
            cured = self.pars.recovers.filter(self.infected.uids)
            self.recovered[waned], self.susceptible[waned] = False, True
            self.infected[cured], self.recovered[cured] = False, True

        def set_prognoses(self, uids: Any, sources: Any = None) -> None:
            self.susceptible[uids], self.infected[uids] = False, True

    def simulate(n: int, replicas: int, seed: int) -> Floats:
        paths = []
        for replica in range(replicas):
            pool = ss.MixingPool(diseases="sirs", beta=1, n_contacts=ss.constant(1))
            settings = {"start": 0, "stop": HORIZON, "dt": 1, "verbose": 0}
            sim = ss.Sim(n_agents=n, diseases=Sirs(), networks=pool, **settings)
            sim.pars.rand_seed = 1000 * seed + replica
            results = sim.run().results.sirs
            paths.append(np.column_stack([results.n_susceptible, results.n_infected]))
        return _probed(paths, n)

    return simulate


def in_mesa_steps(step: float) -> Simulator:
    """The usual Mesa model: at each step, every agent in turn may change its state."""
    import mesa

    class Person(mesa.Agent):
        def __init__(self, model: Any, state: int) -> None:
            super().__init__(model)
            self.state = state

        def step(self) -> None:
            model: Any = self.model
            if model.random.random() < model.chances[self.state]:
                model.counts[self.state] -= 1
                self.state = (self.state + 1) % 3
                model.counts[self.state] += 1

    def play(n: int, seed: int) -> list[list[int]]:
        model: Any = mesa.Model(rng=seed)
        s, i, pair_rate = _start(n)
        for state in [0] * s + [1] * i:
            Person(model, state)
        model.counts, path = [s, i, 0], [[s, i, 0]]
        for _ in range(round(HORIZON / step)):
            rates = np.array([pair_rate * model.counts[1], RECOVERY, WANING])
            model.chances = (-np.expm1(-step * rates)).tolist()
            model.agents.shuffle_do("step")
            path.append(model.counts.copy())
        return path

    return _one_by_one(play)


def in_mesa_events() -> Simulator:
    """The direct method over Mesa agents, with constant rates and no payoffs."""
    import mesa

    def play(n: int, seed: int) -> list[list[int]]:
        model, (s, i, pair_rate) = mesa.Model(rng=seed), _start(n)
        members: list[list[Any]] = [[mesa.Agent(model) for _ in range(k)] for k in (s, i, 0)]
        random, time, path, marks = model.random, 0.0, list[list[int]](), TIMES.tolist()
        while len(path) < len(marks):
            counts = s, i, r = [len(group) for group in members]
            infection, recovery = pair_rate * s * i, RECOVERY * i
            total = infection + recovery + WANING * r
            time += random.expovariate(total) if total else np.inf
            while len(path) < len(marks) and marks[len(path)] < time:
                path.append(counts)
            if time < HORIZON:
                draw = random.random() * total
                state = (draw >= infection) + (draw >= infection + recovery)
                group, place = members[state], int(random.random() * counts[state])
                person, group[place] = group[place], group[-1]
                group.pop()
                person.state = (state + 1) % 3
                members[person.state].append(person)
        return path

    return _one_by_one(play)


def _one_by_one(play: Any) -> Simulator:
    def simulate(n: int, replicas: int, seed: int) -> Floats:
        paths = [play(n, 1000 * seed + replica) for replica in range(replicas)]
        # Older versions of Mesa would keep these models, and slow every later garbage collection.
        getattr(sys.modules["mesa"].Agent, "_ids", {}).clear()
        return _probed(paths, n)

    return simulate
