"""Say of each recording whose it is, and what was used of it."""

from typing import Any

import numpy as np
import pandas as pd

from ..functional.centering import rows_by_label
from ..inputs.covariates.columns import is_missing, label
from ..inputs.signals.layout import REJECTED
from ..messages import joined
from .plan import Plan
from .read.study import Study


def account(plan: Plan, study: Study) -> list[dict[str, Any]]:
    """Return plain records: for each recording, or each subject's share of one."""
    layout, covariates = plan.signals.layout, plan.covariates
    n_rows, ids = len(layout.items), covariates.ids
    is_planned = np.isin(np.arange(n_rows), plan.rows)
    is_live = is_planned if plan.average else np.isin(np.arange(n_rows), study.live)
    is_complete = layout.is_used & covariates.is_complete
    reasons = {
        "without a covariate": layout.is_used & ~is_complete,
        "overlapping others": is_complete & ~is_planned,
        "flat on every channel": is_planned & ~is_live,
    }
    shares = layout.items * n_rows + (0 if ids is None else pd.factorize(ids)[0])
    values = {
        name: np.where(is_missing(column), None, column.to_numpy(object))  # type: ignore[call-overload]
        for name, column in covariates.table.items()
    }
    entities = layout.entities.drop(columns="subject", errors="ignore").to_dict(
        "records"
    )
    paths, records = layout.listing.table["path"].tolist(), []
    for rows in rows_by_label(np.unique(shares, return_inverse=True)[1]):
        item = layout.items[rows[0]]
        origin = layout.origins[item]
        # What befell a recording of several subjects is told with the first of them.
        left_out = dict(origin.left_out) if layout.places[rows[0]] == 0 else {}
        left_out |= {why: int(applies[rows].sum()) for why, applies in reasons.items()}
        who = {
            "path": paths[item] or None,
            "subject": None if ids is None else str(ids[rows[0]]),
        }
        who |= (
            {str(name): _plain([entity]) for name, entity in entities[item].items()}
            if entities
            else {}
        )
        used = {
            "n_epochs": int(is_live[rows].sum()),
            "n_rejected": left_out.get(REJECTED, 0),
            "epochs_left_out": ", ".join(
                f"{n} {why}" for why, n in left_out.items() if n
            ),
            "channels_interpolated": ", ".join(origin.interpolated),
            "channels_left_out": ", ".join(origin.lacking),
        }
        given = {
            f"{name} (covariate)"
            if name in ("path", "subject", *used)
            else str(name): _plain(column[rows])
            for name, column in values.items()
        }
        records.append(who | given | used)
    return records


def describe_epochs(records: list[dict[str, Any]]) -> str:
    """Say for a paper how many people and epochs there were."""
    table = pd.DataFrame(records).query("n_epochs > 0")
    n_people, counts = table["subject"].nunique(), table["n_epochs"]
    told = f"{counts.sum()} epochs"
    if n_people:
        counts = counts.groupby(table["subject"]).sum()
        told += f" of {n_people} people" if n_people > 1 else " of one person"
    told += " were kept"
    if n_people > 1:
        extremes = dict.fromkeys(map(str, [counts.min(), counts.max()]))
        told += f" ({' to '.join(extremes)} each)"
    if n_rejected := sum(record["n_rejected"] for record in records):
        told += f", and {n_rejected} were rejected by amplitude"
    return f"In all, {told}."


def _plain(values: Any) -> Any:
    """Return a recording's one value as JSON has it, or else its values as text."""
    distinct = [value for value in dict.fromkeys(values) if not pd.isna(value)]
    if len(distinct) != 1:
        return joined(list(map(label, distinct)), 4, ", ") or None
    value = distinct[0].item() if isinstance(distinct[0], np.generic) else distinct[0]
    return value if isinstance(value, str | int | float) else label(value)
