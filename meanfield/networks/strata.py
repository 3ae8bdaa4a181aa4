"""Split a well-mixed game into groups that mix by a contact matrix.

C_ij is the number of people in group j whom one person in group i meets: the row is the person
exposed. In the rates of infection, every average over the population becomes one over the people
whom the agent meets, in which group j has the weight C_ij / Σ_j C_ij. The rate is also multiplied
by the group's activity, Σ_j C_ij / ρ(C). Dividing by the spectral radius ρ leaves R₀ as it was, so
the matrix decides who is infected and the game's own parameters how fast.

The result is an ordinary game, with these numbers written into its fields.
"""

from __future__ import annotations

import ast
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from meanfield.arrays import Floats
from meanfield.dynamics.carriers import require_all_infected
from meanfield.errors import InputError, one_of, quoted
from meanfield.files.groups.mixing import Mixing, read_mixing, warn_of_order
from meanfield.game import Game, model_of
from meanfield.game.combinations import check_combines
from meanfield.game.parts import Transition, checked_expression
from meanfield.game.rewriting import Rewrite
from meanfield.game.syntax import Expression, checked_name, located, names_in, normalise, parse
from meanfield.game.time_table import TimeTable

_UNEVEN = 0.01  # past this share of all contacts, a matrix does not count as reciprocal


def stratify(
    game: Game,
    contacts: Any,
    population: Any,
    *,
    parameters: Mapping[str, Sequence[Expression] | Mapping[str, Expression]] | None = None,
    bands: int | Sequence[int] | None = None,
    reciprocal: bool = False,
    dimension: str = "age",
) -> Game:
    """Split a well-mixed game into groups, such as ages, that mix by a contact matrix.

    Parameters
    ----------
    contacts
        A square table, a table with a row for each pair of groups, or a file of either. Row i and
        column j is how many people of group j one person of group i meets: the row is the person
        exposed. Its scale does not matter. Name a workbook's sheet as in "contacts.xlsx#Kenya".
    population
        The size of each group, or a table or file of labels and sizes. Finer ages are summed into
        the matrix's bands.
    parameters
        For some of the game's parameters, a value for each group: in order, or by label for those
        that differ. `mu` in group `age_0_4` becomes the parameter `mu_age_0_4`.
    bands
        The width of the age bands, or their lowest ages. A matrix with finer groups is merged into
        them, weighted by the population. For a matrix without labels, a width is that of its own.
    reciprocal
        Whether to average the contacts from i to j with those from j to i, which must be as many.
        Otherwise a matrix in which they differ is used as it is, with a warning.
    """
    model = model_of(game)
    check_combines(game, "stratify")
    with located("dimension"):
        dimension = checked_name(dimension)
    require_all_infected(model)
    mixing = read_mixing(contacts, population, bands, dimension)
    matrix, balance = _reciprocal(mixing, reciprocal)
    labels, shares = mixing.labels, mixing.shares
    rewrite = Rewrite(game, "Stratifying")
    rewrite.split(
        dimension, dict(zip(labels, shares.tolist(), strict=True)), labels[np.argmax(shares)]
    )
    rewrite.vary(_by_group(game, parameters or {}, mixing))
    writer = _Writer(game, rewrite, dimension, labels)
    transitions = [
        replace(one, rate=writer.rate(one.rate or 0.0)) if _infects(game, one) else one
        for one in game.transitions
    ]
    if not writer.has_contacts:
        raise InputError(
            "No rate of infection in this game depends on the population, so contacts would change "
            "nothing. Check its 'infected' states."
        )
    totals, radius = matrix.sum(axis=1), np.abs(np.linalg.eigvals(matrix)).max()
    if radius < 1e-12 * matrix.max():
        raise InputError("No chain of these contacts returns to its group. Check the matrix.")
    weights = matrix / np.maximum(totals, 1e-300)[:, None] / shares
    tables = {f"{dimension}_activity": totals / radius}
    tables |= {f"met_by_{label}": row for label, row in zip(labels, weights, strict=True)}
    for name, row in tables.items():
        rewrite.add_field(name, dict(zip(labels, row.tolist(), strict=True)))
    about = f"It is split by {dimension} into {len(labels)} groups with a contact matrix{balance}."
    description = f"{game.description} {about}".lstrip()
    return rewrite.finish(description=description, transitions=transitions).game


def _reciprocal(mixing: Mixing, enforce: bool) -> tuple[Floats, str]:
    """The matrix to use, and what a report should say of its balance."""
    meetings = mixing.shares[:, None] * mixing.contacts
    if enforce:
        return (meetings + meetings.T) / 2 / mixing.shares[:, None], ", made reciprocal"
    excess = meetings - meetings.T
    if (uneven := np.abs(excess).sum() / 2 / meetings.sum()) > _UNEVEN:
        i, j = np.unravel_index(np.argmax(excess), excess.shape)
        warnings.warn(
            f"The contact matrix is not reciprocal with this population: {uneven:.0%} of contacts "
            f"have no counterpart, most of all those of {mixing.labels[i]} with "
            f"{mixing.labels[j]}. It is used as given, with the row as the person exposed. To "
            "balance it, pass reciprocal=True (--reciprocal).",
            stacklevel=3,
        )
        return mixing.contacts, f", in which {uneven:.0%} of contacts have no counterpart"
    return mixing.contacts, ""


def _infects(game: Game, transition: Transition) -> bool:
    model = model_of(game)
    return any(
        model.infected[model.space.moved(source, transition.target)] and not model.infected[source]
        for source in model.space.select(transition.source)
        if source < model.space.people and transition.rate is not None
    )


class _Writer(ast.NodeTransformer):
    """Rewrites formulas so that their averages are over an agent's contacts."""

    def __init__(
        self, game: Game, rewrite: Rewrite[Game], dimension: str, labels: Sequence[str]
    ) -> None:
        self._game, self._dimension, self._labels = game, dimension, labels
        self._selections = model_of(game).space.members.keys() - game.stocks.keys()
        self._known: dict[str, str] = {}
        self._rewrite, self.has_contacts = rewrite, False

    def rate(self, expression: Expression) -> Expression:
        return ast.unparse(self._scaled(_tree(expression)))

    def _scaled(self, tree: ast.expr) -> ast.expr:
        """An added term that involves nobody else, such as imported cases, is left as it is.

        A difference such as 1 - exp(-beta * I) is one rate: its parts mean nothing apart.
        """
        if isinstance(tree, ast.BinOp) and _is_plain_sum(tree):
            return ast.BinOp(self._scaled(tree.left), tree.op, self._scaled(tree.right))
        before, tree = ast.unparse(tree), self.visit(tree)
        activity = ast.Name(f"{self._dimension}_activity")
        return tree if ast.unparse(tree) == before else ast.BinOp(tree, ast.Mult(), activity)

    def visit_Name(self, node: ast.Name) -> ast.expr:
        if node.id in self._selections:
            return self._met("1", [node])
        if node.id in self._game.fields and node.id not in self._known:
            field = self._game.fields[node.id]
            old = dict(field) if isinstance(field, Mapping) else {"": field}
            new = {key: ast.unparse(self.visit(_tree(text))) for key, text in old.items()}
            self._known[node.id] = node.id
            if any(new[key] != ast.unparse(_tree(text)) for key, text in old.items()):
                self._known[node.id] = f"{node.id}_by_{self._dimension}"
                self._rewrite.add_field(self._known[node.id], new.get("", new), node.id)
        return ast.Name(self._known.get(node.id, node.id))

    def visit_Attribute(self, node: ast.Attribute) -> ast.expr:
        return self._met("1", [node])

    def visit_Call(self, node: ast.Call) -> ast.AST:
        function, (first, *where) = ast.unparse(node.func), node.args
        if function not in ("total", "mean"):
            return node if function == "crowd" else self.generic_visit(node)
        summed = self._met(ast.unparse(first), where)
        if function == "total":
            return summed
        share = self._met("1", where)
        default = self.visit(node.keywords[0].value) if node.keywords else ast.Constant(0)
        return ast.IfExp(share, ast.BinOp(summed, ast.Div(), share), default)

    def _met(self, term: str, where: Sequence[ast.expr]) -> ast.Name:
        """A field that holds total(term, where...) among the agent's contacts."""
        states = "".join(f", {ast.unparse(selection)}" for selection in where)
        if (key := f"({term}){states}") not in self._known:
            self._known[key] = name = f"{self._dimension}_contacts_{len(self._known) + 1}"
            factor = "" if term == "1" else f"{term} * " if term.isidentifier() else f"({term}) * "
            sums = {label: f"total({factor}met_by_{label}{states})" for label in self._labels}
            self._rewrite.add_field(name, sums)
            self.has_contacts = True
        return ast.Name(self._known[key])


def _is_plain_sum(tree: ast.BinOp) -> bool:
    negated = any(ast.unparse(side).startswith("-") for side in (tree.left, tree.right))
    return isinstance(tree.op, ast.Add) and not negated


def _tree(expression: Expression) -> ast.expr:
    """A tree of its own, since `parse` shares those that it returns."""
    return ast.parse(ast.unparse(parse(expression)), mode="eval").body


def _by_group(game: Game, given: Any, mixing: Mixing) -> dict[str, dict[str, Expression]]:
    """For each parameter that differs by group, its value in each."""
    if not isinstance(given, Mapping):
        raise InputError(f"parameters: Expected values by name, not {quoted(given)}.")
    found = {}
    for name, values in given.items():
        with located(f"parameters.{name}"):
            usual = game.parameter(name).value
            if name == "horizon" or name in names_in(game.discount):
                raise InputError("All groups share the horizon and the discount. Leave this out.")
            if isinstance(usual, TimeTable):
                raise InputError(
                    "This follows a table over time. Multiply it by another parameter, and let "
                    "that differ by group."
                )
            by_label = _for_each(values, mixing, usual).items()
            found[normalise(name)] = {label: checked_expression(x) for label, x in by_label}
    return found


def _for_each(values: Any, mixing: Mixing, usual: Expression) -> dict[str, Expression]:
    labels = mixing.labels
    if hasattr(values, "keys") and all(isinstance(key, str) for key in values.keys()):  # noqa: SIM118
        return dict.fromkeys(labels, usual) | {
            one_of("group", key, labels): value for key, value in values.items()
        }
    if isinstance(values, str) or np.ndim(values) != 1 or len(values) != len(labels):
        raise InputError(f"Give {len(labels)} values, one for each group, not {quoted(values)}.")
    if mixing.listed != labels:
        warn_of_order("A parameter's values", mixing.listed)
    return dict.fromkeys(labels, usual) | dict(zip(mixing.listed, values, strict=True))
