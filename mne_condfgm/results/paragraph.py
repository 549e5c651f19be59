"""The paragraph for a paper's methods."""

from collections.abc import Iterable

from ..estimate import Estimate
from ..functional.basis import Fourier
from ..inference.evidence import N_RESAMPLES
from ..inputs.covariates.coding import Continuous, Factor, Spline
from .text import describe_limit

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


def methods(estimate: Estimate) -> str:
    """Return the methods paragraph."""
    return methods_of_bands({"": estimate})


def methods_of_bands(estimates: dict[str, Estimate]) -> str:
    """Do as :func:`methods`, with each band's representation."""
    estimate = next(iter(estimates.values()))
    about, method = estimate.about, estimate.about.method
    units = f"{about.n_groups} subjects"
    if about.n_groups == about.n_observations:
        units = f"{about.n_groups} independent subjects or epochs"
    if any(" of one person " in sentence for sentence in about.preparation):
        units = "one person"
    if about.n_families:
        units = f"{about.n_groups} subjects in {about.n_families} independent blocks"
    sentences = [
        "Conditional functional graphical models (Mapelli, Carini, Ieva and "
        f"Sommariva) were fitted with mne-condfgm {about.versions['mne-condfgm']}, as "
        f"{method!r}, to {about.n_observations} observations of {len(about.names)} "
        f"channels from {units}.",
    ]
    sentences += about.preparation
    if about.is_aligned:
        sentences.append(
            "Each node's polarity was aligned across subjects, without the covariates."
        )
    for band, of_band in estimates.items():
        told = _describe_representation(of_band)
        sentences.append(
            f"For {band}, {told[0][0].lower()}{told[0][1:]}" if band else told[0]
        )
    sentences += told[1:]
    structures = dict.fromkeys(
        of_band.projection.structure for of_band in estimates.values()
    )
    sentences += _describe_design(estimate)
    n_folds = min(method.n_folds, about.n_families or about.n_groups)
    n_seeds = int(estimate.blocks.regressed.sum())
    which = (
        "Each channel"
        if n_seeds == len(about.names)
        else f"Each of {n_seeds} seed channels"
    )
    others = "the others that a mask allowed" if about.is_masked else "the others"
    sentences.append(
        f"{which} was regressed on {others} by group lasso with "
        f"{' or '.join(structures)} "
        "blocks; the penalty and the threshold were chosen by "
        f"{n_folds}-fold cross-validation of "
        f"{_CRITERIA[method.criterion]}, and neighbourhoods were joined by the "
        f"{method.rule.upper()} rule."
    )
    return " ".join(
        [*sentences, *_describe_tests(estimate), *_describe_power(estimates)]
    )


def _describe_power(estimates: dict[str, Estimate]) -> list[str]:
    limits = [
        f"{term_test.detectable:#.2g} for {term}" + f" in {band}" * bool(band)
        for band, estimate in estimates.items()
        for term, term_test in zip(estimate.about.coding.terms, estimate.tests)
        if describe_limit(estimate, term)
    ]
    return [
        "Where no edge was found, the smallest effect in one typical pair that would "
        f"have been found with 80% power was {', '.join(limits)}."
    ] * bool(limits)


def _describe_design(estimate: Estimate) -> list[str]:
    coding, sentences = estimate.about.coding, []

    def described(names: Iterable[str]) -> str:
        variables = {name: coding.variables[name] for name in names}
        return ", ".join(f"{n} ({_describe_variable(v)})" for n, v in variables.items())

    if coding.products:
        sentences.append(
            f"The covariates were {described(coding.tested)}, giving the terms "
            f"{', '.join(coding.terms)}."
        )
    held = [n for term in coding.adjusted for n, _ in term if n not in coding.tested]
    if held:
        sentences.append(f"The test was adjusted for {described(held)}.")
    return sentences


def _describe_variable(variable: Factor | Continuous | Spline) -> str:
    shares = {
        None: "",
        "between": "each subject's mean; ",
        "within": "less each subject's mean; ",
    }
    share = shares[variable.share]
    if isinstance(variable, Spline):
        knots = ", ".join(f"{knot:g}" for knot in variable.knots)
        return f"{share}natural cubic; knots {knots}; reference {variable.mean:g}"
    if isinstance(variable, Factor):
        return f"{share}reference level {variable.levels[0]}"
    return f"{share}standardised by {variable.std:.3g}"


def _describe_representation(estimate: Estimate) -> list[str]:
    smoothing, method = estimate.about.smoothing, estimate.about.method
    sentences = [
        f"Each channel was given as {estimate.projection.n_components} scores."
    ]
    if smoothing is not None:
        basis, (start, duration) = smoothing.basis, smoothing.window
        functions = f"{basis.size} cubic B-splines"
        if isinstance(basis, Fourier):
            low, high = basis.harmonics[0] / duration, basis.harmonics[-1] / duration
            functions = f"{basis.size} Fourier functions ({low:.3g} to {high:.3g} Hz)"
        if smoothing.roughness:
            functions += f" with a roughness penalty of {smoothing.roughness:.2g}"
        components = _PROJECTIONS[method.projection]
        if estimate.projection.structure == "frequency":
            components = "Fourier coefficients"
        share = estimate.projection.explained.sum(axis=1).mean()
        sentences = [
            f"Signals from {start:g} to {start + duration:g} s were smoothed on "
            f"{functions} and represented by {estimate.projection.n_components} "
            f"{components}, "
            f"which explained {share:.0%} of the smoothed variance."
        ]
    if smoothing is not None and smoothing.is_tapered:
        sentences.append(
            "Epochs were tapered by a Hann window, whitened within the band."
        )
    if smoothing is not None and smoothing.is_detrended:
        sentences.append("Each epoch's slow trend was removed.")
    if method.centering == "covariates":
        sentences.append("Mean responses were removed.")
    if estimate.about.is_rank_deficient:
        cure = "were filled with noise" if method.rank == "fill" else "were left so"
        if method.rank == "fill" and estimate.about.test_kind != "residuals":
            cure += ", or from the other subjects where only some lacked them"
        sentences.append(
            f"The data were rank deficient, and the empty directions {cure}."
        )
    return sentences


def _describe_tests(estimate: Estimate) -> list[str]:
    method = estimate.about.method
    if method.alpha is None:
        return ["The edges were selected but not tested."]
    rate = {"fdr": "false discovery", "fwer": "family-wise error"}[method.correction]
    how = ", ".join(
        f"{term} {'within' if term_test.within else 'between'} subjects"
        for term, term_test in zip(estimate.about.coding.terms, estimate.tests)
    )
    if estimate.about.test_kind != "residuals":
        return _describe_subjects_test(estimate, how, rate)
    sentences = [  # The test that files of format 1 hold.
        "Population edges were kept if their refitted blocks passed a cluster-robust "
        f"Wald test (false discovery rate {method.alpha:g})."
    ]
    if estimate.tests:
        sentences.append(
            "Differential edges are the pairs whose partial correlation changed in a "
            f"test with {method.n_permutations} permutations ({how}), with the other "
            f"terms held fixed and the {rate} rate controlled at {method.alpha:g} for "
            "each term; their weights come from least-squares refits."
        )
    return sentences


def _describe_hidden(estimate: Estimate) -> list[str]:
    if estimate.about.hidden == "ignore":
        return []
    if estimate.n_surviving(estimate.about.coding.terms[0]) is None:
        return ["There were too few subjects to look for recording batches."]
    use = "These were held fixed in all tests"
    if estimate.about.hidden == "check":
        use = "Each term was tested again with these held fixed"
    return [
        "The subjects' couplings were searched for latent factors, for clusters and "
        f"for changes over the order of recording. {use}, which assumes that few pairs "
        "truly change, and cannot reveal a batch that coincides with a group."
    ]


def _describe_subjects_test(estimate: Estimate, how: str, rate: str) -> list[str]:
    about, method = estimate.about, estimate.about.method
    measure = "partial correlation"
    if about.smoothing and isinstance(about.smoothing.basis, Fourier):
        measure = "complex partial coherency"
    sentences = [
        f"Each subject's own {measure} of every pair was estimated from its epochs, "
        "weighted by their inverse Mahalanobis energy, with its second moments shrunk "
        "toward the pooled ones as far as its data were few and that shrinkage undone "
        "to first order."
    ]
    if about.chunk_length is not None:
        sentences.append(
            "Because the number of epochs followed a term, estimates were averaged "
            f"over runs of at most {about.chunk_length} epochs, and subjects were "
            "weighted by their precision and rearranged by sign flips."
        )
    if about.coupling == "lagged":
        sentences.append(
            "Only the imaginary (lagged) part was counted, and its sign gave the "
            "leading channel, which implies no causation. Population edges are the "
            "pairs whose mean lagged part differed from zero under sign flips of "
            f"whole subjects ({rate} rate {method.alpha:g})."
        )
    else:
        sentences.append(
            "Population edges were kept if their refitted blocks passed a "
            f"cluster-robust Wald test (false discovery rate {method.alpha:g}), after "
            "a test of overall independence."
        )
    if not estimate.tests:
        return sentences
    is_current = about.test_kind == "departures"
    rule = "" if is_current else " with Storey's estimate"
    rule = f" (Benjamini-Hochberg{rule})" * (method.correction == "fdr")
    over = f", over the bands {', '.join(about.bands)} together" * (
        len(about.bands) > 1
    )
    draws, procedure = "permutations", "a robust score test across subjects"
    if about.test_kind != "subjects":
        draws = "sign flips"
        procedure = (
            "a moderated likelihood-ratio test across precision-weighted subjects"
        )
        procedure += ", of their score statistics at the pooled model," * is_current
    return [
        *sentences,
        f"Differential edges are the pairs whose coupling changed in {procedure} "
        f"with {method.n_permutations} {draws} ({how}), with "
        f"the other terms held fixed and the {rate} rate{rule} controlled at "
        f"{method.alpha:g} for each term{over}; their weights come from least-squares "
        "refits.",
        *[
            "The p-values of each term that compares a window with the first were "
            "multiplied by the number of such comparisons (Bonferroni)."
        ]
        * any(
            about.coding.n_windows_compared(1 + i) > 1
            for i in range(len(estimate.tests))
        ),
        *_describe_hidden(estimate),
        *[
            "Each channel's log power was tested in the same way. Terms with edges "
            "were tested again after evening out the power of sources that followed "
            "them (found as common spatial patterns) and the noise floor."
        ]
        * is_current,
        f"The same {draws} gave overall p-values for each term and each factor, "
        "and family-wise p-values for channels and for subnetworks (the network-based "
        "statistic at six thresholds); a subnetwork's p-value does not apply to its "
        "single pairs.",
        "Effects are regression slopes of the subjects' couplings with robust 95% "
        "intervals, along each pair's mean phase, and run high for "
        "selected edges; stability is the share of "
        f"{N_RESAMPLES} bootstrap resamples of the subjects in which a pair passed.",
    ]
