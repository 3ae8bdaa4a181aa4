"""Derivatives of expression graphs. At a kink, the derivative is that of the active branch."""

from collections.abc import Iterable, Sequence

from meanfield.symbolic.graph import ONE, ZERO, Curve, Node, apply, ordered, total


def derivative(roots: Sequence[Node], slots: Iterable[int]) -> list[Node]:
    """Differentiate each root as all the input `slots` rise together."""
    rising = set(slots)
    slope: dict[Node, Node] = {}
    for node in ordered(roots):
        if node.op == "input":
            slope[node] = ONE if int(node.value) in rising else ZERO
        else:
            slope[node] = total(
                _chain(node, position, slope[arg])
                for position, arg in enumerate(node.args)
                if not slope[arg].equals(0)
            )
    return [slope[root] for root in roots]


def gradient(root: Node, slots: Sequence[int]) -> list[Node]:
    """Differentiate one root by each of the input `slots`, in a single backward pass."""
    weight = {root: ONE}
    by_slot = dict.fromkeys(slots, ZERO)
    for node in reversed(ordered([root])):
        if node.op == "input" and int(node.value) in by_slot:
            by_slot[int(node.value)] += weight[node]
        for position, arg in enumerate(node.args):
            passed_on = ZERO if arg.is_constant else _chain(node, position, weight[node])
            weight[arg] = weight.get(arg, ZERO) + passed_on
    return [by_slot[slot] for slot in slots]


def is_separable(roots: Sequence[Node], slots: Iterable[int]) -> bool:
    """Whether each root is written as a sum of terms that read at most one of `slots`."""
    among = set(slots)
    read: dict[Node, int] = {}  # as the bits of an integer
    separable: dict[Node, bool] = {}
    for node in ordered(roots):
        bits = 1 << int(node.value) if node.op == "input" and int(node.value) in among else 0
        for arg in node.args:
            bits |= read[arg]
        first, last = node.args[:1], node.args[-1:]
        factors = {"mul": node.args, "div": last, "select": first}.get(node.op, ())
        is_linear = node.op in ("add", "sub") or any(not read[factor] for factor in factors)
        read[node] = bits
        separable[node] = bits.bit_count() < 2 or (
            is_linear and all(separable[arg] for arg in node.args)
        )
    return all(separable[root] for root in roots)


def _chain(node: Node, position: int, factor: Node) -> Node:
    """`factor` times the partial derivative of `node` by its argument at `position`."""
    first, last = node.args[0], node.args[-1]
    match node.op, position:
        case ("add", _) | ("sub", 0):
            return factor
        case "sub", 1:
            return -factor
        case "mul", _:
            return factor * node.args[1 - position]
        case "div", 0:
            return factor / last
        case "div", 1:
            return -(factor * node) / last
        case "pow", 0:
            return _unless_zero(factor, last * first ** (last - 1))
        case "pow", 1:
            return factor * node * apply("log", first)
        case "exp", _:
            return factor * node
        case "log", _:
            return factor / first
        case "sin", _:
            return factor * apply("cos", first)
        case "cos", _:
            return -(factor * apply("sin", first))
        case "min" | "max", _:
            ranked = (first, last) if node.op == "min" else (last, first)
            return _in_branch(apply("le", *ranked), position == 0, factor)
        case "interpolate", 1 if isinstance(first, Curve) and any(first.slope.values):
            return factor * apply("interpolate", first.slope, last)
        case "select", 1 | 2:
            return _in_branch(first, position == 1, factor)
    return ZERO  # floor and the comparisons are flat wherever they have a slope


def _in_branch(condition: Node, when_true: bool, factor: Node) -> Node:
    return apply("select", condition, *((factor, ZERO) if when_true else (ZERO, factor)))


def _unless_zero(factor: Node, slope: Node) -> Node:
    # A root is infinitely steep at zero, and a branch not taken must not turn that into NaN.
    # Only there may the product give way: elsewhere it has a derivative of its own to keep.
    product, finite = factor * slope, apply("le", slope - slope, 0.0)
    return apply("select", finite, product, apply("select", factor, product, ZERO))
