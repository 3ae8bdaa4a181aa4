"""The one description of a game, from which everything else is derived."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from html import escape
from typing import Any

from meanfield.errors import InputError, quoted
from meanfield.game.checks import check_model, check_names
from meanfield.game.combinations import check_combines
from meanfield.game.dating import check_event
from meanfield.game.description import Description
from meanfield.game.model import Model
from meanfield.game.notation.forms import printed
from meanfield.game.syntax import Expression, located, normalise
from meanfield.game.time_table import TimeTable
from meanfield.game.toml_writer import write_toml


@dataclass(frozen=True, kw_only=True, repr=False)
class Game(Description):
    """A mean-field game on finitely many states, in continuous time.

    The arguments mirror the scenario file; docs/games.md describes both. A mistake raises
    `InputError` at once.

    Parameters
    ----------
    parameters
        Numbers, or formulas of other parameters and the time `t`. `horizon` is required.
        It may be `math.inf` in a discounted game whose formulas stop depending on time.
    states
        For each dimension (health first), its labels and their starting shares. A share that
        differs from group to group is a table by selection of states.
    transitions
        How agents move between states.
    controls
        For each control and each selection of states, a `Choice` or the formula of a fixed rule.
    fields
        Named formulas, typically averages over the population. One that differs from group to
        group is a table of formulas by selection of states.
    rewards, terminal_rewards
        Payoff per unit time, and at the horizon, by selection of states. Overlaps add up.
    outcomes
        What to report besides `value` and `welfare`.
    sets
        Names for selections of states.
    infected
        The states that carry the infection.
    hidden
        Selections of health states that an agent cannot tell apart, such as ["S, E"].
    signals
        What agents see without changing state, such as test results. These need `hidden`.
    focal
        The focal agent's starting state; by default the first occupied state with a choice.
    discount
        The rate at which later payoffs lose weight.
    network
        The degrees of the contact network, if the game is played on one. Formulas can then use
        an agent's degree `k` and sums over its `neighbours(...)`.
    constraints
        Inequalities such as "I <= cap", which bind a planner or a regulator at all times.
    regulator
        The parameters that a regulator may set, and its aim. Only the concept "regulated" uses it.
    events
        At most one `Event` by its name, which in formulas is 0 until it comes and 1 afterwards.
    stocks
        Amounts that are not people, such as a reservoir, with what each starts at per head.
    arrivals, departures
        How agents and stocks enter and leave. Shares are then counts over the starting population.
    start
        The starting share of each state by name, in place of those in `states` and `stocks`. Or
        "stationary": the game starts in its own steady state, for which those are a first guess.
    types
        Numbers that every agent draws from a distribution, such as its susceptibility.
    observations
        How each series of data arises, by its name. Only a fit and made-up data use them.
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        check_names(self)
        check_combines(self)
        model = Model(self)
        check_model(model)
        check_event(model)
        object.__setattr__(self, "_model", model)
        check_combines(self)  # again, as only the model shows whether beliefs differ

    @property
    def horizon(self) -> float:
        return model_of(self).horizon

    @property
    def state_names(self) -> tuple[str, ...]:
        """Every state, as its labels joined by dots: "S.optimiser". The stocks come last."""
        return model_of(self).shown.names

    def _beliefs_differ(self) -> bool:
        return "_model" in vars(self) and model_of(self).beliefs_differ

    def _focal_labels(self) -> str:
        model = model_of(self)
        return ".".join(model.space.labels[model.focal][: len(self.states)])

    def with_parameters(self, /, **values: Expression | TimeTable) -> Game:
        """A copy of this game with other values for some parameters, such as `gamma="1/90"`."""
        changed = {}
        for name, value in values.items():
            definition = self.parameter(name)
            with located(f"parameters.{name}"):
                changed[normalise(name)] = replace(definition, value=value)
        return replace(self, parameters={**self.parameters, **changed}) if changed else self

    def to_toml(self) -> str:
        """This game as a scenario file."""
        return write_toml(self)

    def __hash__(self) -> int:
        return hash((self.name, frozenset(self.parameters.items())))

    def __reduce__(self) -> tuple[Any, ...]:
        # Machine code cannot travel to another process; the description can.
        return _rebuild, ({f.name: _plain(getattr(self, f.name)) for f in fields(self)},)

    def __repr__(self) -> str:
        model = model_of(self)
        chosen = ", ".join(decision.name for decision in model.decisions[:6]) or "nothing"
        return (
            f"<Game {self.name!r}: {len(self.state_names)} states, horizon {self.horizon:g}, "
            f"agents choose {chosen}{', …' if len(model.decisions) > 6 else ''}>"
        )

    def _repr_html_(self) -> str:
        return f"<p><b>{escape(self.name)}</b></p>{equations(self, 'html')}"


def equations(game: Game, form: str = "text") -> str:
    """The game's equations and parameters, in its author's names.

    "text" is for a terminal, and "latex" is a whole document. "html" is a part of a page, which
    also has a diagram of the states and needs neither a script nor a network.
    """
    return printed(model_of(game), form)


def model_of(game: Game) -> Model:
    """The game written out state by state, for epinash's own solvers and engines."""
    if not isinstance(game, Game):
        raise InputError(
            f"Expected a Game, not {quoted(game)}. Get one from meanfield.scenario(name), "
            "meanfield.load(path) or meanfield.Game(...)."
        )
    return vars(game)["_model"]


def game_of(model: Model) -> Game:
    """The game that `model` writes out."""
    assert isinstance(model.authored, Game)
    return model.authored


def _rebuild(arguments: dict[str, Any]) -> Game:
    return Game(**arguments)


def _plain(value: Any) -> Any:
    return {k: _plain(v) for k, v in value.items()} if isinstance(value, Mapping) else value
