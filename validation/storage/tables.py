"""The CSV files that go with each kind of result."""

import re
from typing import Any

import pandas as pd

from meanfield.networks.groups import groups_of

# A spreadsheet that splits on semicolons or tabs starts cells within ours, whatever the quotes.
_FORMULA_START = re.compile(r"""^(?=[\t\r])|(?:^|(?<=[;\t\r\n]))(?=[ "]*[-=+@＝＋－＠])""")


def tables_of(result: Any) -> dict[str, pd.DataFrame]:
    """Tidy tables by the stem of their file's name. A result may give its own, as `_tables()`."""
    if callable(getattr(result, "_tables", None)):
        return result._tables()
    match type(result).__name__:
        case "Validation":
            sections = {name: section.table for name, section in result.sections.items()}
            if "variance" in sections:
                sections["variance"] = _named_clearly(sections["variance"], "sqrt_n_times_")
            parts = (result.equilibrium, result.convergence, result.deviation)
            return {k: table for part in parts for k, table in tables_of(part).items()} | sections
        case "Equilibrium" | "EquilibriumWithEvent" | "GraphEquilibrium":
            tables = {"mean_field": result.to_frame(), "policy": result.policy.to_frame()}
            if result.game.events:
                tables["by_date"] = result.by_date.reset_index()
            if result.regulation is not None:
                tables["regulation"] = result.regulation.reset_index(allow_duplicates=True)
            if (groups := groups_of(result)) is not None:
                tables[f"by_{groups.columns[0]}"] = groups
            return tables
        case "Equilibria":
            tables = {"solutions": result.to_frame(), "starts": result.starts.reset_index()}
            for number, found in enumerate(result.found):
                tables |= {f"{stem}_{number}": x for stem, x in tables_of(found).items()}
            return tables
        case "Sweep":
            return {"sweep": result.table, "paths": result.paths}
        case "Convergence":
            tables = {"convergence": _named_clearly(result.table), "outcomes": result.outcomes}
            if result.quantities is not None:
                tables["quantities"] = result.quantities
            return tables | {"paths": result.paths} | _rounds("convergence", result)
        case "GainLimit":
            return {"gains": result.table, "gain_limits": result.starts} | _rounds("gain", result)
        case "Exact":
            law = pd.Series(result.final_size_pmf, name="chance").rename_axis("ever_infected")
            tables = {"outcomes": result.outcomes.reset_index(), "paths": result.to_frame()}
            return tables | {"final_size": law.reset_index()}
        case "NPlayerEquilibrium":
            return {"outcomes": result.outcomes.reset_index(), "play": result.to_frame()}
        case "Replicas":
            tables = {"outcomes": result.outcomes.reset_index(), "paths": result.to_frame()}
            return tables | {"moves": result.moves()}
    return {type(result).__name__.lower(): result.to_frame()}


def _named_clearly(table: pd.DataFrame, scaling: str = "") -> pd.DataFrame:
    """`rms_infected` is scaled in one table and not in another. A copy's name says which."""
    return table.assign(
        **{
            name.replace("rms_infected", f"{scaling}rms_of_infected_share"): table[name]
            for name in ("rms_infected", "predicted_rms_infected")
            if name in table
        }
    )


def _rounds(stem: str, result: Any) -> dict[str, pd.DataFrame]:
    return {} if result.rounds is None else {f"{stem}_rounds": result.rounds}


def to_csv(table: pd.DataFrame) -> str:
    """Text that a spreadsheet would run as a formula gets an apostrophe in front."""
    safe = table.rename(columns=_inert)
    for position, dtype in enumerate(safe.dtypes):
        if not pd.api.types.is_numeric_dtype(dtype):
            safe.isetitem(position, safe.iloc[:, position].map(_inert))
    return safe.to_csv(index=False, lineterminator="\n")


def _inert(cell: Any) -> Any:
    return _FORMULA_START.sub("'", str(cell)) if isinstance(cell, str | tuple | list) else cell
