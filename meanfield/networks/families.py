"""Degree distributions by name, and tables of degrees from files."""

from meanfield.game.network import Network
from meanfield.game.parts import Parameter

ASSORTATIVITY = Parameter(0, min=0, max=1, about="correlation of degrees along an edge (our value)")

# Each with the parameters that it brings, so that they can be set and swept like any other.
FAMILIES: dict[str, tuple[Network, dict[str, Parameter]]] = {
    "regular": (
        Network(degree="degree"),
        {"degree": Parameter(6, min=0, about="number of neighbours (our value)")},
    ),
    "poisson": (
        Network(distribution="poisson", degree="degree", assortativity="assortativity"),
        {
            "degree": Parameter(6, min=0, about="mean number of neighbours (our value)"),
            "assortativity": ASSORTATIVITY,
        },
    ),
    "power-law": (
        Network(
            distribution="power-law",
            exponent="exponent",
            min_degree="min_degree",
            max_degree="max_degree",
            assortativity="assortativity",
        ),
        {
            "exponent": Parameter(2.5, about="how fast high degrees become rare (our value)"),
            "min_degree": Parameter(3, min=1, about="fewest neighbours (our value)"),
            "max_degree": Parameter(30, min="min_degree", about="most neighbours (our value)"),
            "assortativity": ASSORTATIVITY,
        },
    ),
}
