"""Tell of the batches and the outliers that were found."""

import numpy as np

from ...estimate import Structure
from ...inference.hidden import likeness_of_neighbors
from ...inputs.covariates.coding import Factor
from ...messages import joined, listing, note, warn
from ..read.study import Study
from .findings import Outcome
from .look import FEWEST_SUBJECTS

_FOLLOWS, _ALIKE = 2.5, 3.5  # As |z|.


def warn_of_subjects(study: Study, structure: Structure, is_asked: bool) -> None:
    """Name outliers and swapped channels, or say that there was no looking."""
    if not structure.has_looked:
        (warn if is_asked else note)(
            "There are too few subjects or channels to look for recording batches, so "
            f"none is held fixed. It takes {FEWEST_SUBJECTS} subjects."
        )
    channels, names = study.signals.names, study.subject_names
    swaps = [
        f"{channels[j]} and {channels[k]} in {name!r}"
        for name, (j, k) in zip(names, structure.swapped)
        if j >= 0
    ]
    if swaps:
        how = "" if study.signals.layout.is_array else " with rename_channels()"
        warn(
            f"Two channels look swapped: {joined(swaps, 10)}. If they were, mend "
            f"that{how}."
        )
    if (is_odd := structure.is_outlier & (structure.swapped[:, 0] < 0)).any():
        warn(
            f"The couplings of {listing(np.array(names)[is_odd])} are far from "
            "everyone else's. Look at those recordings, and at plot_subjects()."
        )


def warn_of_structure(
    study: Study,
    structure: Structure,
    column: int,
    outcomes: list[Outcome],
    alpha: float,
) -> None:
    """Warn if a term, with these outcomes in the bands, follows hidden structure."""
    design, batches = study.design, structure.batches
    scheme, term = design.schemes[column - 1], design.coding.terms[column - 1]
    subjects, members = design.model.subjects, np.eye(batches.max() + 1)[batches]
    edges = np.array([one.test.corrected <= alpha for one in outcomes])
    passes = np.array([one.findings.p_hidden <= alpha for one in outcomes])
    n_edges, n_left = edges.sum() // 2, (edges & passes).sum() // 2
    cure = f"Holding that fixed leaves {n_left} of its {n_edges} edges. " * bool(
        n_edges
    )
    cure += 'See plot_subjects(), and pass hidden="adjust".'
    # Chance makes trends, and sorted lists follow them: tell only of what is at stake.
    is_at_stake = min(one.test.overall for one in outcomes) <= alpha
    is_clear = structure.found == "clusters" or (structure.found and is_at_stake)
    if not is_clear or scheme.association(members[subjects]).max() <= _FOLLOWS:
        if is_at_stake and _follows_time(study, column):
            warn(
                "Neighbouring epochs are alike, as those of one recording are, and the "
                f"term {term!r} follows their order. Whatever drifts in time, such as "
                "alertness or a drying electrode, can pass for its effect. See "
                "plot_subjects(), and pass blocks= with each run of epochs if the "
                "conditions alternate, or groups= if they are several people's."
            )
        elif n_left < n_edges / 2 and n_edges > 3:
            warn(
                f"The term {term!r} follows a pattern in which the subjects differ "
                "anyway, as a recording batch, a louder source or a widespread true "
                f"effect would. {cure}"
            )
        return
    what = "fall into batches that the table does not explain"
    if structure.found == "order":
        what = f"change with their {structure.order_name}"
    who = "subjects" if design.group_names else "epochs"
    listed = " ".join(
        f"Batch {number} has {_describe(study, column, is_member)}."
        for number, is_member in enumerate(members.T > 0, 1)
    )
    warn(
        f"The couplings of the {who} {what}, and the term {term!r} follows that. "
        f"{listed} {cure}"
    )


def _follows_time(study: Study, column: int) -> bool:
    """Tell whether single epochs run on in time, and a term's values with them."""
    design = study.design
    if design.group_names or design.units.max() < design.groups.max():
        return False
    covariate = design.matrix[:, column] - design.matrix[:, column].mean()
    runs_on = covariate[1:] @ covariate[:-1] / (covariate @ covariate)
    sessions = np.eye(design.model.sessions.max() + 1)[design.model.sessions]
    known = np.c_[design.model.matrix, sessions][design.cells]
    levels = study.levels[np.argsort(study.live)]
    return runs_on > 0.5 and likeness_of_neighbors(levels, known) > _ALIKE


def _describe(study: Study, column: int, is_member: np.ndarray) -> str:
    """Say who is in a batch, and how a term's first covariate is spread in it."""
    design = study.design
    variable = design.coding.variables[design.coding.products[column - 1][0][0]]
    first = np.unique(design.model.subjects, return_index=True)[1]
    values = design.columns[variable.column][first[is_member]]
    if isinstance(variable, Factor):
        spread = ", ".join(
            f"{np.sum(values == one)} × {one}" for one in variable.levels
        )
    else:
        spread = f"a mean {variable.column} of {values.mean():.3g}"
    return f"{spread} ({listing(np.array(study.subject_names)[is_member], 4)})"
