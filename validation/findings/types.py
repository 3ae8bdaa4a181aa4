"""What a report adds for a game with types."""

from meanfield.game import model_of
from meanfield.results.by_type import policy_by_type
from meanfield.results.equilibrium import Equilibrium, full
from validation.results.chart import Chart
from validation.results.section import Section


def type_sections(equilibrium: Equilibrium) -> list[Section]:
    """The policy against each type. Nothing for a game without types or without a choice."""
    model, sections = model_of(equilibrium.game), []
    for name in equilibrium.game.types:
        table = policy_by_type(model, full(equilibrium).controls, name)
        if table.empty:
            continue
        dashes = "decision" if table.decision.nunique() > 1 else ""
        y_label = "control" if dashes else table.decision[0]
        sections.append(
            Section(
                name=f"policy_by_{name}",
                title=f"The policy against {name}",
                text=f"What agents of each type {name} choose, at times when types differ most. "
                "The rarest types, who together are under a thousandth of everybody, are left out.",
                table=table.assign(line=table.time.map("t = {:.3g}".format)),
                chart=Chart(
                    x="type", y="control", hue="line", dashes=dashes, x_label=name, y_label=y_label
                ),
            )
        )
    return sections
