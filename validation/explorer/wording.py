"""What the page says of concepts, outcomes and errors."""

import re

from meanfield import ConvergenceError, Game, InputError
from meanfield.game.notation.remarks import STATISTICS

CONCEPTS = {
    "nash": "each agent does what is best for itself, given what the others do",
    "internalised": "each agent chooses as if all in its state chose with it",
    "optimum": "a planner chooses for everybody, to make the welfare largest",
    "myopic": "agents weigh the present alone",
    "regulated": "a regulator sets parameters, and the agents then play Nash",
}
_OUTCOMES = {
    "value": "the whole payoff of an agent who starts in {focal}",
    "welfare": "the payoff of everybody, per head; higher is better",
    "exploitability": "the most that one agent gains by acting otherwise; near 0 under nash",
    "price_of_anarchy": "how many times better the planner does than the Nash equilibrium",
    "regulator_payoff": "what the regulator maximises",
    "shadow_price": "the payoff that a looser constraint would add, per unit",
    "binds_from": "when the constraint first binds",
    "binds_until": "when the constraint last binds",
}


def meaning(game: Game, outcome: str, focal: str) -> str:
    if (own := game.outcomes.get(outcome)) is None:
        return _OUTCOMES.get(re.sub(r"_\d+$", "", outcome), "").format(focal=focal)
    words = STATISTICS.get(own.statistic, "the number, per head, of the moves ")
    since = f" from t = {as_text(own.since)}" if own.since else ""
    until = "" if own.until == "horizon" else f" up to t = {as_text(own.until)}"
    return f"{words}{as_text(own.quantity)}{since}{until}"


def as_text(value: object) -> str:
    return f"{value:.15g}" if isinstance(value, int | float) else str(value)


def told(error: Exception) -> str:
    """Our own errors are written for the user. Any other needs its kind to make sense."""
    is_ours = isinstance(error, InputError | ConvergenceError)
    return str(error) if is_ours else f"{type(error).__name__}: {error}"
