"""The terms that a page explains, each where it first appears."""

import re

# By term: a pattern for its forms, and its meaning. A meaning uses no term from further down.
_TERMS = {
    "mean field, ODE": (
        r"mean.field|ODE",
        "the prediction for infinitely many agents, and the differential equations that give it.",
    ),
    "replica": (r"replicas?", "one simulated epidemic among N agents."),
    "policy": (r"policy", "what an agent chooses, in each state and at each time."),
    "share": (r"(?:a|one|the|infected|each) shares?", "the number of agents in a state, over N."),
    "slope": (r"slope", "the power of N with which a figure falls, as read on log axes."),
    "value, welfare": (
        r"welfare",
        "the payoff that one agent can expect from the start, and the mean payoff of all.",
    ),
    "deviating, gain": (
        r"deviat(?:ing|es|or)",
        "one agent leaves the policy while the rest keep to it. Its gain is what it earns more.",
    ),
    "focal agent": (r"focal agent", "the one who deviates."),
    "tolerance": (r"deviating\b.*\btolerance", "the largest gain that an equilibrium may leave."),
    "best response": (r"best response", "the best that one agent can do, given the others."),
    "certificate": (
        r"certificate",
        "the gain of a best response among infinitely many agents, computed without simulation "
        "and apart from the solver.",
    ),
    "exploitability": (
        r"exploitability",
        "the most that one of infinitely many agents gains by a best response. It is 0 at a Nash "
        "equilibrium.",
    ),
    "stake": (
        r"stake",
        "how much less an agent earns than the best state within its reach would pay. In a game of "
        "costs, it is the cost that the agent expects.",
    ),
    "clairvoyant, upper bound": (
        r"clairvoyant|upper bound",
        "an imagined agent who knows the others' whole future, and its gain. Nobody gains more.",
    ),
    "pilot replicas": (
        r"pilot",
        "runs that serve only to choose a deviation, and not to score it.",
    ),
    "RMS": (r"RMS", "root mean square, the root of the average of squares."),
    "first cases": (r"first cases", "the agents who are infected at the start."),
    "early extinction": (
        r"early extinctions?",
        "an outbreak that dies out by chance while it is small, which the mean field cannot do.",
    ),
    "engine": (
        r"engines?|Mesa",
        "what simulates the agents. Mesa's has an object for each agent, and the compiled one "
        "keeps counts or arrays. Both are exact in continuous time.",
    ),
    "bootstrap": (r"bootstrap", "an interval found by drawing again from the replicas."),
    "annealed network": (
        r"annealed",
        "each agent keeps its number of partners, but draws them anew at each contact.",
    ),
    "pairwise limit": (
        r"pairwise",
        "the equations that agents approach on a large random graph that does not change.",
    ),
    "linear noise approximation": (
        r"linear noise approximation",
        "the normal law that the agents' distance from the ODE approaches as N grows.",
    ),
    "master equation": (
        r"master equation",
        "the equations for the chance of every possible count, which can be solved for small N.",
    ),
    "branching approximation": (
        r"branching approximation",
        "the early outbreak as a family tree, in which cases infect independently of each other.",
    ),
    "expansion": (r"expansion", "a correction of the mean field in powers of 1/N."),
    "likelihood": (r"likelihood", "how probable the data are under given parameters."),
    "AIC": (
        r"AIC",
        "twice the number of estimated parameters, less twice the log-likelihood. Lower is better.",
    ),
    "profile": (
        r"profiles?",
        "the highest likelihood at each value of one parameter, with the others fitted anew.",
    ),
    "residual": (
        r"deviance residuals?|the residuals",
        "how far a number of the data lies from its fit, in units of its noise.",
    ),
    "p": (r"p(?= =|, of)", "the chance of so large a difference, if there is really none."),
    "singular arc": (
        r"singular arcs?",
        "a span of time in which agents are indifferent, and choose between a control's bounds.",
    ),
    "belief": (r"beliefs?", "an agent's own chances of being in states that it cannot tell apart."),
    "budget": (r"budget", "the work that a study may take, as a multiple of the usual."),
}


class Terms:
    """Those that a page has not explained yet."""

    def __init__(self) -> None:
        self._left = dict(_TERMS)

    def new_in(self, text: str) -> dict[str, str]:
        """The meanings of the terms that `text` is the first to use."""
        found = [
            term
            for term, (pattern, _) in self._left.items()
            if re.search(rf"\b(?:{pattern})\b", text, re.IGNORECASE)
        ]
        return {term: self._left.pop(term)[1] for term in found}
