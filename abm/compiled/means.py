"""Tell interval arithmetic that a mean over agents lies between its least and greatest term.

It bounds the top and the bottom of Σ cᵢxᵢ / Σ xᵢ apart, so it cannot see that this stands still
when every cᵢ is the same. No leap could then be ruled out in the search for the mean's extreme.
"""

from functools import partial, reduce

from meanfield.game.model import Model
from meanfield.symbolic.calculus import gradient
from meanfield.symbolic.graph import Node, apply, ordered, slots_read, substitute


def with_means_bounded(model: Model, roots: list[Node]) -> list[Node]:
    """The same functions, with each mean clipped to the range of its terms."""
    shares, new = range(model.layout.shares, model.layout.values), dict[Node, Node]()
    for node in ordered(roots):
        args = tuple(new[arg] for arg in node.args)
        new[node] = same = node if args == node.args else apply(node.op, *args)
        if node.op == "div" and (terms := _terms(node.args[0], node.args[1], shares)):
            least, most = (reduce(partial(apply, op), terms) for op in ("min", "max"))
            clipped = apply("min", apply("max", same, least), most)
            new[node] = apply("select", apply("lt", 0.0, args[1]), clipped, same)
    return [new[root] for root in roots]


def _terms(top: Node, bottom: Node, shares: range) -> list[Node]:
    """What `top / bottom` is a mean of, with weights that the shares give; nothing if it is not."""
    sums = [top, bottom]
    branches = [node for node in ordered(sums) if node.op in ("lt", "le", "floor", "select")]
    if not all(node.equals(0) for node in substitute(sums, dict.fromkeys(shares, 0.0))):
        return []
    pairs = zip(gradient(top, shares), gradient(bottom, shares), strict=True)
    kept = [(term, weight) for term, weight in pairs if not (term.equals(0) and weight.equals(0))]
    linear = slots_read(branches + [term for term, _ in kept]).isdisjoint(shares)
    if linear and all(weight.is_constant and weight.value > 0 for _, weight in kept):
        return [term / weight for term, weight in kept]
    return []
