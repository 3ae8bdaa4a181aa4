"""The built-in scenarios: ordinary scenario files, some with several named settings."""

from dataclasses import replace
from functools import cache
from importlib.resources import files

from meanfield.errors import one_of
from meanfield.files.scenarios import read_toml
from meanfield.game import Game
from meanfield.game.syntax import Expression
from meanfield.networks.degrees import on_network

_TWO_WAY: dict[str, Expression] = {"share_reckless": 0.5, "lambda_ro": "1/30", "lambda_or": "1/30"}
_ALL_WAYS: dict[str, Expression] = {
    f"lambda_{old}{new}": "1/30" for old in "rfo" for new in "rfo" if old != new
}

# For each setting of sirsd.toml: who plays, the figure it reproduces, and its parameters.
_SIRSD: dict[str, tuple[str, str, dict[str, Expression]]] = {
    "sirsd-reckless": ("nobody takes care", "1", {"share_reckless": 1}),
    "sirsd-optimizers": ("everybody optimises", "3", {}),
    "sirsd-half-reckless": ("half are reckless, half optimise", "11a", {"share_reckless": 0.5}),
    "sirsd-followers": (
        "half are reckless, a quarter follow, a quarter optimise",
        "11b",
        {"share_reckless": 0.5, "share_followers": 0.25},
    ),
    "sirsd-two-way": ("people switch between reckless and optimising", "12a", _TWO_WAY),
    "sirsd-switching": ("people switch among all three behaviours", "12b", _ALL_WAYS),
    "sirsd-fatigue": (
        "optimisers tire of taking care",
        "13",
        _TWO_WAY | {"vigilance": 1, "fatigue": 5},
    ),
}

# For each variant of network-seir.toml: its degree distribution, and that in words.
_DEGREES = {
    "network-seir-poisson": ("poisson", "Poisson degrees"),
    "network-seir-power-law": ("power-law", "a power law of degrees"),
}


def scenario_names() -> tuple[str, ...]:
    """The names that `scenario` accepts."""
    stems = {file.name[:-5] for file in files(__name__).iterdir() if file.name.endswith(".toml")}
    return (*_SIRSD, *sorted({*stems, *_DEGREES} - {"sirsd"}))


def scenario(name: str, /, **parameters: Expression) -> Game:
    """A built-in game, optionally with other values for some parameters."""
    return _built_in(one_of("scenario", name, scenario_names())).with_parameters(**parameters)


@cache
def _built_in(name: str) -> Game:
    if name in _DEGREES:
        family, degrees = _DEGREES[name]
        game = _built_in("network-seir")
        description = game.description.replace("on a network", f"on a network with {degrees}")
        return on_network(replace(game, name=name, description=description), family)
    if name not in _SIRSD:
        return read_toml((files(__name__) / f"{name}.toml").read_text(encoding="utf-8"))
    who, figure, parameters = _SIRSD[name]
    description = f"SIRSD in which {who} (Buckley and Vladimirsky, 2025, Figure {figure})."
    game = _built_in("sirsd").with_parameters(**parameters)
    return replace(game, name=name, description=description)
