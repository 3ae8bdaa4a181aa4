"""Epidemic mean-field games: describe one, solve it, and see what a finite population changes."""

from meanfield.beliefs.policy import PolicyOnBeliefs
from meanfield.dynamics.policy import Policy
from meanfield.errors import ConvergenceError, InputError
from meanfield.files.degrees import read_degrees
from meanfield.files.graphs.reading import read_graph
from meanfield.files.scenarios import load
from meanfield.finite import (
    Approximation,
    Exact,
    NPlayerEquilibrium,
    approximate,
    exact,
    n_player_equilibrium,
)
from meanfield.game import Game, equations
from meanfield.game.events import Event
from meanfield.game.network import Network
from meanfield.game.observation import Observation
from meanfield.game.parts import (
    Arrival,
    Choice,
    Departure,
    Instrument,
    Outcome,
    Parameter,
    Regulator,
    Signal,
    Transition,
)
from meanfield.game.time_table import TimeTable
from meanfield.game.types import Type
from meanfield.networks.degrees import on_network
from meanfield.networks.groups import by_group
from meanfield.networks.pairs import Pairwise, pairwise
from meanfield.networks.reproduction import reproduction_number
from meanfield.networks.static.result import GraphEquilibrium
from meanfield.networks.strata import stratify
from meanfield.results.beliefs import BeliefDistribution, belief_distribution
from meanfield.results.equilibrium import Equilibrium
from meanfield.results.graph import Graph
from meanfield.results.sweep import Sweep
from meanfield.scenarios import scenario, scenario_names
from meanfield.solver import Equilibria, equilibria, solve
from meanfield.solver.event.policy import PolicyWithEvent
from meanfield.solver.event.result import EquilibriumWithEvent
from meanfield.solver.hidden.stationary import Stationary, solve_stationary
from meanfield.solver.scoring import score
from meanfield.solver.sweeps import sweep

__all__ = [
    "Approximation",
    "Arrival",
    "BeliefDistribution",
    "Choice",
    "ConvergenceError",
    "Departure",
    "Equilibria",
    "Equilibrium",
    "EquilibriumWithEvent",
    "Event",
    "Exact",
    "Game",
    "Graph",
    "GraphEquilibrium",
    "InputError",
    "Instrument",
    "NPlayerEquilibrium",
    "Network",
    "Observation",
    "Outcome",
    "Pairwise",
    "Parameter",
    "Policy",
    "PolicyOnBeliefs",
    "PolicyWithEvent",
    "Regulator",
    "Signal",
    "Stationary",
    "Sweep",
    "TimeTable",
    "Transition",
    "Type",
    "approximate",
    "belief_distribution",
    "by_group",
    "equations",
    "equilibria",
    "exact",
    "load",
    "n_player_equilibrium",
    "on_network",
    "pairwise",
    "read_degrees",
    "read_graph",
    "reproduction_number",
    "scenario",
    "scenario_names",
    "score",
    "solve",
    "solve_stationary",
    "stratify",
    "sweep",
]
