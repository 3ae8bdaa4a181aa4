"""A flow takes its last agents at a finite rate, so in the mean field it never empties a state."""

from meanfield.errors import InputError
from meanfield.game.model import Model
from meanfield.symbolic.graph import Node, ordered, slots_read


def check_flows(model: Model) -> None:
    """Refuse a formula that asks whether a flow has left anything, as it would always say yes."""
    drained = {model.layout.shares + move.source: move for move in model.moves if move.flow}
    if not drained:
        return
    outcomes = [measure.quantity for measure in model.measures.values()]
    for node in ordered([*model.running_formulas(), *model.formulas.terminal, *outcomes]):
        if (slots := _asked_if_empty(node)) and slots <= drained.keys():
            move = drained[min(slots)]
            name = model.space.labels[move.source][0]
            raise InputError(
                f"{move.key}: In the mean field this flow takes {name} ever nearer to 0, but never "
                f"to 0 itself, so no formula may compare {name} with 0. To stop something when "
                f"{name} runs out, multiply it, and this flow too, by min(1, {name} / 0.001). "
                f"In an outcome, write {name} < 0.0001."
            )


def _asked_if_empty(node: Node) -> set[int]:
    """The slots in x, if `node` is 0 < x or x <= 0 and x is a sum of inputs."""
    if node.op not in ("lt", "le"):
        return set()
    zero, amount = node.args if node.op == "lt" else node.args[::-1]
    is_sum = zero.equals(0) and all(part.op in ("add", "input") for part in ordered([amount]))
    return slots_read([amount]) if is_sum else set()
