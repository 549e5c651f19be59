"""Results in words: the reprs, the methods paragraph and ``mne.Report``."""

from __future__ import annotations

from html import escape
from typing import TYPE_CHECKING

import numpy as np

from ..functional.basis import Fourier
from ..inputs.covariates.coding import Factor
from .diagnostics import plot_permutations
from .edges import count_edges, describe_test
from .head import has_positions
from .matrix import plot_matrix
from .sensors import plot_sensors

if TYPE_CHECKING:
    import mne

    from ..result import CondFGMResult

_PROJECTIONS = {
    "pooled": "functional principal components pooled over channels",
    "target": "functional principal components of the target channel",
    "own": "functional principal components of each channel",
    "fixed": "leading basis functions",
}
_CRITERIA = {
    "likelihood": "the held-out deviance with a BIC-type penalty",
    "bic": "the held-out squared error with a BIC-type penalty",
    "rss": "the held-out squared error",
}


def summary(result: CondFGMResult) -> list[tuple[str, str]]:
    """Return the lines of a repr, each with its label."""
    about = result._about
    data = f"{len(about.names)} channels, {about.n_observations} observations"
    if about.n_groups < about.n_observations:
        data += f" in {about.n_groups} groups"
    form = f"{result.structure} blocks of {result.n_components} components"
    lines = [("data", data), ("method", f"{result.method!r}, {form}")]
    for term in [None, *result.terms]:
        text = f"{count_edges(int(np.triu(result.adjacency(term)).sum()))}, "
        text += describe_test(result, term)
        if term in result.overall_pvalues:
            text += f", overall p = {result.overall_pvalues[term]:.3g}"
        lines.append(("population" if term is None else term, text))
    if result.warnings:
        lines.append(("warnings", f"{len(result.warnings)}, in .warnings"))
    return lines


def summary_html(result: CondFGMResult) -> str:
    """Return the summary as a table."""
    rows = "".join(
        f'<tr><th style="text-align: left">{escape(label)}</th>'
        f'<td style="text-align: left">{escape(text)}</td></tr>'
        for label, text in summary(result)
    )
    return f'<table class="table table-sm">{rows}</table>'


def add_to_report(result: CondFGMResult, report: mne.Report, title: str) -> None:
    """Add a section. ``mne.Report`` escapes nothing, so all text is escaped here."""
    import matplotlib.pyplot as plt

    section = escape(title)

    def add_html(name: str, html: str) -> None:
        report.add_html(html, name, section=section, tags=("condfgm",))

    add_html("Summary", summary_html(result))
    if result.warnings:
        items = "".join(f"<li>{escape(text)}</li>" for text in result.warnings)
        add_html("Warnings", f'<div class="alert alert-warning"><ul>{items}</ul></div>')
    draw = plot_sensors if has_positions(result) else plot_matrix
    for term in [None, *result.terms]:
        name = "Population" if term is None else escape(term)
        figures = {name: draw(result, term, show=False)}
        if term in result.overall_pvalues:
            figures[f"{name}: permutations"] = plot_permutations(
                result, term, show=False
            )
        for label, figure in figures.items():
            report.add_figure(figure, label, section=section, tags=("condfgm",))
            plt.close(figure)
    edges = result.to_data_frame().sort_values(
        "term", key=lambda t: t == "population", kind="stable"
    )
    table = edges.fillna({"change": ""}).to_html(
        index=False,
        na_rep="",
        float_format="{:.3g}".format,
        classes="table table-sm",
        justify="left",
        border=0,
    )
    add_html("Edges", table if len(edges) else "<p>No edges.</p>")
    add_html("Methods", f"<p>{escape(methods_text(result))}</p>")


def methods_text(result: CondFGMResult) -> str:
    """Return the methods paragraph."""
    about, method = result._about, result.method
    sentences = [
        "Conditional functional graphical models (Mapelli, Carini, Ieva and "
        f"Sommariva) were fitted with mne-condfgm {about.versions['mne-condfgm']}, as "
        f"{method!r}, to {about.n_observations} observations of {len(about.names)} "
        f"channels from {about.n_groups} independent units.",
        *_describe_representation(result),
    ]
    if about.coding.variables:
        parts = [
            f"{name} (reference level {v.levels[0]})"
            if isinstance(v, Factor)
            else f"{name} (standardised)"
            for name, v in about.coding.variables.items()
        ]
        sentences.append(
            f"The covariates were {', '.join(parts)}, giving the terms "
            f"{', '.join(result.terms)}."
        )
    n_seeds = int(result._fit.blocks.regressed.sum())
    which = (
        "Each channel"
        if n_seeds == len(about.names)
        else f"Each of {n_seeds} seed channels"
    )
    others = "the others that a mask allowed" if about.is_masked else "the others"
    sentences.append(
        f"{which} was regressed on {others} by group lasso with {result.structure} "
        "blocks; the penalty and the threshold were chosen by "
        f"{min(method.n_folds, about.n_groups)}-fold cross-validation of "
        f"{_CRITERIA[method.criterion]}, and neighbourhoods were joined by the "
        f"{method.rule.upper()} rule."
    )
    return " ".join([*sentences, *_describe_tests(result)])


def _describe_representation(result: CondFGMResult) -> list[str]:
    smoothing, method = result._about.smoothing, result.method
    sentences = [f"Each channel was given as {result.n_components} scores."]
    if smoothing is not None:
        basis, (start, duration) = smoothing.basis, smoothing.window
        functions = f"{basis.size} cubic B-splines"
        if isinstance(basis, Fourier):
            low, high = basis.harmonics[0] / duration, basis.harmonics[-1] / duration
            functions = f"{basis.size} Fourier functions ({low:.3g} to {high:.3g} Hz)"
        if smoothing.roughness:
            functions += f" with a roughness penalty of {smoothing.roughness:.2g}"
        components = _PROJECTIONS[method.projection]
        if result.structure == "frequency":
            components = "Fourier coefficients"
        share = result._fit.projection.explained.sum(axis=1).mean()
        sentences = [
            f"Signals from {start:g} to {start + duration:g} s were smoothed on "
            f"{functions} and represented by {result.n_components} {components}, "
            f"which explained {share:.0%} of the smoothed variance."
        ]
    if method.centering == "covariates":
        sentences.append("Mean responses were removed.")
    if result._about.is_rank_deficient:
        cure = "were filled with noise" if method.rank == "fill" else "were left so"
        sentences.append(
            f"The data were rank deficient, and the empty directions {cure}."
        )
    return sentences


def _describe_tests(result: CondFGMResult) -> list[str]:
    method = result.method
    if method.alpha is None:
        return ["The edges were selected but not tested."]
    sentences = [
        "Population edges were kept if their refitted blocks passed a cluster-robust "
        f"Wald test (false discovery rate {method.alpha:g})."
    ]
    if result.terms:
        rate = {"fdr": "false discovery", "fwer": "family-wise error"}[
            method.correction
        ]
        how = ", ".join(
            f"{term} {'within' if test.within else 'between'} units"
            for term, test in zip(result.terms, result._fit.tests)
        )
        sentences.append(
            "Differential edges are the pairs whose partial correlation changed in a "
            f"test with {method.n_permutations} permutations ({how}), with the other "
            f"terms held fixed and the {rate} rate controlled at {method.alpha:g} for "
            "each term; their weights come from least-squares refits."
        )
    return sentences
