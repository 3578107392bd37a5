"""The sections on how the effects were found: the assumptions, the diagnostics and the methods."""

from collections.abc import Iterator
from inspect import signature
from typing import Any

import numpy as np

from catebounds._analyses.overlap import calibration_limits
from catebounds._estimators.interval import IntervalCATE
from catebounds._kernel.fitted import KernelFit
from catebounds._outcomes.survival.follow_up import FollowUp
from catebounds._report.document import Block, Figure, Part, table_block
from catebounds._report.findings import Comparison
from catebounds._results.digits import percent
from catebounds._results.summary import IMBALANCE, Summary
from catebounds._runtime.native import versions

_ROWS_SHOWN = 10
_VERSIONS_SHOWN = ("catebounds", "python", "numpy", "scipy", "scikit-learn")
_PAPER = (
    "Kallus, Mao and Zhou (2019), Interval Estimation of Individual-Level Causal Effects Under "
    "Unobserved Confounding"
)
_SCORES = "Dorn, Guo and Kallus, Doubly-Valid/Doubly-Sharp Sensitivity Analysis"
_E_VALUES = (
    " E-values follow VanderWeele and Ding (2017), Sensitivity Analysis in Observational Research: "
    "Introducing the E-Value."
)


def estimand(model: Any, of: Comparison) -> Iterator[Block]:
    """Say what is estimated, from what, and on which assumptions."""
    fit = of.model._fit()
    study, schema = fit.study, fit.study.schema
    control, *others = study.arms
    arms = f"in arm {' or '.join(map(str, others))}", f"in arm {control}"
    if study.arms == (0, 1):
        arms = "treated", "untreated"
    what = "odds" if of.scale == "odds_ratio" else "mean"
    against = "less" if of.scale == "difference" else "divided by"
    modifiers, covariates = (
        ", ".join(str(schema.label(field)) for field in fields)
        for fields in (schema.modifier_fields, schema.fields)
    )
    rows, count = np.count_nonzero(study.weight_or_ones), fit.sampling.cluster_count
    clusters = "" if count is None else f" in {count:,} clusters"
    weights = "" if study.weight is None else ", with sample weights"
    by = f" and by {modifiers}" if modifiers else ""
    yield Block("heading", "Estimand and assumptions")
    yield Block(
        "paragraph",
        f"The effect is the {what} of {of.outcome} had people been {arms[0]}, {against} its {what} "
        f"had they been {arms[1]}, among {fit.target.people}. It is estimated from {rows:,} "
        f"rows{clusters}{weights}, on average{by}. "
        f"The covariate{' is' if len(schema.fields) == 1 else 's are'} {covariates}.",
    )
    if model is not of.model:
        yield Block("paragraph", _times(model._fit().follow_up))
    odds = "of treatment" if len(study.arms) == 2 else "of each arm against all the others"
    units = "Rows" if count is None else "Clusters"
    assumptions = (
        "The marginal sensitivity model: whatever was not measured multiplies or divides nobody's "
        f"odds {odds} by more than Gamma. The data cannot check this. It is not Rosenbaum's Gamma, "
        "which compares two people and can be as large as its square.",
        f"The covariates were settled before the treatment, and {fit.target.overlap}.",
        f"{units} are independent, and one person's treatment does not change another's outcome.",
        _models(of),
        *fit.remarks(),
    )
    yield Block("list", items=assumptions)


def _times(follow_up: FollowUp) -> str:
    column = f"the column {follow_up.name}" if follow_up.name else "the times given"
    unit = "days" if follow_up.is_duration else f"the units of {column}"
    competing = " A cause's risk is the chance that it comes first, while the others compete."
    return (
        f"Times are in {unit}, and the horizon is {follow_up.show(follow_up.horizon)}. The "
        "restricted mean is the mean time lived free of any event, up to the horizon."
        f"{competing if len(follow_up.causes) > 1 else ''}"
    )


def _models(of: Comparison) -> str:
    """Say which models must be right. Above Gamma = 1, a right mean alone is not enough."""
    fit, clipped = of.model._fit(), ""
    if count := fit.n_clipped:
        clipped = f" Clipping changed {count:,} propensities, so they cannot be quite right."
    if held := calibration_limits(fit):
        counts = "; ".join(f"{name}: {count}" for name, count in held.items())
        clipped += f" Propensities are kept within limits that the data bear out ({counts})."
    if isinstance(fit, KernelFit):
        return f"The propensity is the probability of treatment given the covariates.{clipped}"
    weights, outcomes = "the propensity is", "the outcome model's risks"
    if of.is_censored:
        weights, outcomes = "the propensity and the censoring model are", "the event model"
    elif fit.study.binary_values is None:
        outcomes = "the outcome model's mean at Gamma = 1, and above that its spread and shape too,"
    if not fit.study.observed.all():
        weights = "the propensity and the chance of having an outcome are"
    return (
        f"The bounds are valid if {weights} right. Otherwise they need {outcomes} to be right. "
        f"With every model right, they are sharp.{clipped}"
    )


def diagnostics(model: Any, summary: Summary) -> Iterator[Part]:
    """Show overlap and balance."""
    fit = model._fit()
    yield Block("heading", "Overlap and balance")
    yield table_block("The arms, and their effective sizes after weighting.", summary.arms)
    yield Figure("The propensities.", lambda plots: plots.plot_overlap(model))
    which = ", each for the arm that differs most" if len(fit.study.arms) > 2 else ""
    title = f"Standardised mean differences from the control arm{which}, by size after weighting"
    title, shown, _ = summary._worst_balance(title, _ROWS_SHOWN)
    yield table_block(f"{title}.", shown)
    yield Figure(f"Balance. The line is at {IMBALANCE}.", lambda plots: plots.plot_balance(model))
    stated = {*fit.warnings, *fit.remarks()}
    if notes := tuple(note for note in summary.notes if note not in stated):
        yield Block("list", items=notes)


def methods(model: Any, summary: Summary, of: Comparison) -> Iterator[Block]:
    """Name the method, its settings and the versions."""
    fit, installed = model._fit(), versions()
    units = "rows" if fit.sampling.clusters is None else "clusters"
    how, source = f"from the scores' standard errors over {units}", f"{_SCORES}, and {_PAPER}"
    if isinstance(fit, KernelFit):
        average, band = (
            signature(method).parameters["n_bootstrap"].default
            for method in (IntervalCATE.average_bounds, IntervalCATE.confidence_bounds)
        )
        how = f"by a bootstrap of {units}, with {average:,} replicates ({band:,} for a band)"
        source = _PAPER
    yield Block("heading", "Methods")
    yield Block(
        "paragraph",
        f"The bounds come from {type(model).__name__} in catebounds, which follows {source}. "
        f"Confidence limits at {percent(of.level)} are {how}.{_E_VALUES if of.null else ''}",
    )
    own = {"seed": str(fit.learners.seed)} | {name: installed[name] for name in _VERSIONS_SHOWN}
    names = [*summary.settings["setting"], *own]
    values = [*summary.settings["value"], *own.values()]
    yield table_block("Settings and versions.", {"setting": names, "value": values})
    # A SurvivalCATE has no bandwidths. Its model of one time has.
    for section in (summary if of.model is model else of.model.summary())._sections():
        if section.title.startswith("Bandwidths"):
            yield table_block(f"{section.title}.", section.columns)
