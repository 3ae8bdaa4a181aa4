"""Write a formula as Σ fₖ·gₖ, where each f reads some given slots alone and no g reads them."""

from collections.abc import Collection
from functools import reduce

from meanfield.symbolic.graph import ONE, ZERO, Node, apply, ordered

Terms = dict[Node, Node]  # from each f to its g

_MOST_TERMS = 64
_HIGHEST_POWER = 4


def separated(root: Node, slots: Collection[int]) -> Terms | None:
    """The terms of `root`, or None if it is not written in a way that comes apart."""
    inside: dict[Node, bool] = {}
    outside: dict[Node, bool] = {}
    terms: dict[Node, Terms] = {}
    for node in ordered([root]):
        is_input = node.op == "input"
        among = is_input and int(node.value) in slots
        inside[node] = among or any(inside[arg] for arg in node.args)
        outside[node] = (is_input and not among) or any(outside[arg] for arg in node.args)
        if not inside[node]:
            terms[node] = {ONE: node}
        elif not outside[node]:
            terms[node] = {node: ONE}
        elif (found := _combined(node, [terms[arg] for arg in node.args])) is None:
            return None
        else:
            terms[node] = found
        if len(terms[node]) > _MOST_TERMS:
            return None
    return terms[root]


def _combined(node: Node, args: list[Terms]) -> Terms | None:
    first, last = args[0], args[-1]
    if node.op == "add":
        return _merged([*first.items(), *last.items()])
    if node.op == "sub":
        return _merged([*first.items(), *((f, -g) for f, g in last.items())])
    if node.op == "mul":
        return _product(first, last)
    if node.op == "div" and len(last) == 1:
        ((below, rest),) = last.items()
        return _merged([(f / below, g / rest) for f, g in first.items()])
    if node.op == "pow" and node.args[1].is_constant:
        power = node.args[1].value
        if len(first) == 1:
            return _merged([(f**power, g**power) for f, g in first.items()])
        if power.is_integer() and 1 < power <= _HIGHEST_POWER:
            return reduce(_product, [first] * int(power))
    if node.op == "select" and list(first) == [ONE]:
        yes = [(f, apply("select", first[ONE], g, ZERO)) for f, g in args[1].items()]
        return _merged(yes + [(f, apply("select", first[ONE], ZERO, g)) for f, g in last.items()])
    return None


def _product(left: Terms, right: Terms) -> Terms:
    return _merged(
        [(f * other, g * rest) for f, g in left.items() for other, rest in right.items()]
    )


def _merged(pairs: list[tuple[Node, Node]]) -> Terms:
    terms: Terms = {}
    for f, g in pairs:
        key, factor = (ONE, f * g) if f.is_constant else (f, g)
        terms[key] = terms.get(key, ZERO) + factor
    return terms
