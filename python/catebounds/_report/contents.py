"""Assembles a report."""

import importlib.util
import io
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from catebounds._estimators.base import Estimator
from catebounds._exceptions import CateboundsWarning, recorded
from catebounds._input import options
from catebounds._kernel.fit import KernelFit
from catebounds._report import sentences
from catebounds._report.document import Block, Report, table_block
from catebounds._report.findings import Average, Curve, find_averages, find_curves
from catebounds._results import table
from catebounds._results.bounds import Bounds
from catebounds._results.calibration import Calibration
from catebounds._results.thin import THIN
from catebounds._versions import versions

_ROWS_SHOWN = 10
_VERSIONS_SHOWN = ("catebounds", "python", "numpy", "scipy", "scikit-learn")
_PAPER = (
    "Kallus, Mao and Zhou (2019), Interval Estimation of Individual-Level Causal Effects Under "
    "Unobserved Confounding"
)
_SCORES = "Dorn, Guo and Kallus, Doubly-Valid/Doubly-Sharp Sensitivity Analysis"


def report(model: Estimator[Any], *, gamma: ArrayLike, level: float = 0.95) -> Report:
    """Gather what a paper should state about a fitted model.

    That is the conclusions in plain words, the estimand and its assumptions, bounds with
    confidence limits, the breakdown Gamma beside the observed covariates, overlap and balance,
    every warning, and the versions and seed. Figures need Matplotlib.

    Parameters
    ----------
    model : IntervalCATE or SharpCATE
        A fitted estimator. An IntervalCATE is bootstrapped several times, which is slow with a
        propensity model of your own.
    gamma : float or sequence of float
        The strengths of hidden confounding to show, beside 1. Conclusions use the largest.
    level : float
        The confidence level.

    Returns
    -------
    Report
    """
    if not isinstance(model, Estimator):
        raise TypeError(
            f"model must be an IntervalCATE or a SharpCATE, not {type(model).__name__}."
        )
    fit, level = model._fit(), options.read_level(level)
    gammas = sorted({1.0, *options.read_gamma(gamma)[0]})
    with recorded() as said, warnings.catch_warnings():
        warnings.simplefilter("ignore", CateboundsWarning)  # the report itself shows them
        try:
            calibration = model.calibrate_gamma()
        except ValueError as error:  # a given propensity can suit data that no model here does
            calibration = None
            said.append(f"Gamma could not be calibrated. {error}")
        strongest = 1.0 if calibration is None else calibration.quantile(0.95).max()
        averages = find_averages(model, gammas, level, strongest)
        curves = find_curves(model, gammas, level)
    problems = tuple(dict.fromkeys([*fit.warnings, *said]))

    conclusions = [sentences.of_average(fit, each, gammas, level, calibration) for each in averages]
    conclusions += filter(None, [" ".join(sentences.of_curves(curves, gammas[-1], level))])
    if len(averages) > 1 or len(curves) > 1:
        conclusions.append("Each of these statements has that confidence on its own, not jointly.")
    if problems:
        conclusions.append(
            "The analysis gave warnings, listed below, that may undermine all of this."
        )
    blocks = [Block("paragraph", text) for text in conclusions]
    blocks += [Block("heading", "Warnings"), Block("list", items=problems or ("There were none.",))]
    blocks += _estimand(model)
    blocks += _averages(averages, gammas, level, calibration)
    blocks += _benchmarks(averages, level, calibration)
    blocks += _curves(curves, len(fit.study.schema.modifiers))
    blocks += _diagnostics(model)
    blocks += _methods(model, level)
    return Report(tuple(conclusions), problems, tuple(blocks))


def _figure(caption: str, draw: Callable[[Any], Any]) -> list[Block]:
    """Render what draw(plots) makes, if Matplotlib is installed."""
    if importlib.util.find_spec("matplotlib") is None:
        return [Block("paragraph", "A figure is left out here, as Matplotlib is not installed.")]
    from catebounds import plots

    with plots._style.detached():
        draw(plots).figure.savefig(image := io.BytesIO(), format="png", dpi=150)
    return [Block("figure", caption, image=image.getvalue())]


def _estimand(model: Any) -> Iterator[Block]:
    fit = model._fit()
    study, modifiers = fit.study, ", ".join(map(str, model.effect_modifiers_))
    yield Block("heading", "Estimand and assumptions")
    control, *others = study.arms
    arms = f"in arm {' or '.join(map(str, others))}", f"in arm {control}"
    if study.arms == (0, 1):
        arms = "treated", "untreated"
    yield Block(
        "paragraph",
        f"The effect is the mean of {study.outcome_name or 'the outcome'} had people been "
        f"{arms[0]}, less its mean had they been {arms[1]}, among "
        f"{sentences.TARGETS[fit.target]}. It is estimated from "
        f"{np.count_nonzero(study.weight_or_ones):,} rows"
        f"{', with sample weights' * (study.weight is not None)}, on average"
        f"{f' and by {modifiers}' * bool(modifiers)}. The covariates are "
        f"{', '.join(map(str, model.covariates_))}.",
    )
    models = "The propensity or the outcome model is right. If both are, the bounds are sharp."
    if isinstance(fit, KernelFit):
        models = "The propensity is the probability of treatment given the covariates."
    yield Block("list", items=tuple(sentences.assumptions(fit, models)))


def _averages(
    averages: list[Average], gammas: list[float], level: float, calibration: Calibration | None
) -> Iterator[Block]:
    yield Block("heading", "The average effect")
    asked, grid = slice(len(gammas)), slice(len(gammas), None)
    for average in averages:
        point, confident = average.bounds
        yield table_block(
            f"Bounds on the effect of {average.name}, and their {sentences.percent(level)} limits.",
            {
                "Gamma": np.array(gammas),
                "lower limit": confident.lower[0, asked],
                "lower bound": point.lower[0, asked],
                "upper bound": point.upper[0, asked],
                "upper limit": confident.upper[0, asked],
            },
        )

        def draw(plots: Any, average: Average = average) -> Any:
            marks = plots._sensitivity.strongest_covariates(None, calibration or False)
            bounds = [_at_gammas(each, grid) for each in average.bounds]
            return plots._sensitivity.draw_sensitivity(None, bounds, average.breaks, marks, 0)

        yield from _figure(f"The effect of {average.name}, as hidden confounding grows.", draw)


def _at_gammas(bounds: Bounds, columns: slice) -> Bounds:
    lower, upper = bounds.lower[:, columns], bounds.upper[:, columns]
    return replace(bounds, lower=lower, upper=upper, gamma=np.asarray(bounds.gamma)[columns])


def _benchmarks(
    averages: list[Average], level: float, calibration: Calibration | None
) -> Iterator[Block]:
    yield Block("heading", "How much confounding it takes")
    plain, sure = np.array([average.breaks for average in averages]).T
    yield table_block(
        "The smallest Gamma at which the interval reaches zero.",
        {
            "effect of": [a.name for a in averages],
            "ignoring chance": plain,
            f"at {sentences.percent(level)}": sure,
        },
    )
    if calibration is not None:
        columns = calibration._columns()
        title, shown, _ = table.worst_first(
            "The same scale for measured covariates", columns, columns["q95"], _ROWS_SHOWN
        )
        yield table_block(f"{title}. Each column is a quantile over the rows.", shown)
        yield from _figure(
            "The factor by which hiding a covariate would move a person's odds of treatment.",
            lambda plots: plots.plot_calibration(calibration),
        )


def _curves(curves: list[Curve], modifiers: int) -> Iterator[Block]:
    if modifiers:
        yield Block("heading", "The effect for each kind of person")
    if modifiers and not curves:
        yield Block("paragraph", f"With {modifiers} effect modifiers there is no curve to show.")
    for curve in curves:
        bounds = curve.bounds
        values = [table.grid({"": np.array([value])})[1][0] for value in curve.held.values()]
        held = "".join(f", at {n} = {v}" for n, v in zip(curve.held, values, strict=True))
        kind = "Bounds that ignore chance" if bounds.level is None else "A simultaneous band"
        caption = f"{kind} for the effect of {curve.arm} along {curve.modifier}{held}."
        if thin := np.count_nonzero(bounds.local_n < THIN):
            caption += (
                f" At {thin} points an arm has under {THIN} rows nearby: claim nothing there."
            )
        yield from _figure(caption, lambda plots, bounds=bounds: plots.plot_bounds(bounds))  # type: ignore[misc]
        is_levels = bounds.at[curve.modifier].dtype == object or len(bounds) <= _ROWS_SHOWN
        rows = slice(None, None, 1 if is_levels else 4)
        yield table_block(
            f"The same, at Gamma = {np.max(bounds.gamma):g}.",
            {
                f"value of {curve.modifier}": bounds.at[curve.modifier][rows],
                "lower": bounds.lower[rows, -1],
                "estimate": bounds.estimate[rows],
                "upper": bounds.upper[rows, -1],
                "rows nearby": bounds.local_n[rows].round(),
            },
        )


def _diagnostics(model: Any) -> Iterator[Block]:
    summary = model.summary()
    yield Block("heading", "Overlap and balance")
    yield table_block("The arms, and their effective sizes after weighting.", summary.arms)
    yield from _figure("The propensities.", lambda plots: plots.plot_overlap(model))
    title = "Standardised mean differences from the control arm, by size after weighting"
    title, shown, _ = table.worst_first(
        title, summary.balance, np.abs(summary.balance["after"]), _ROWS_SHOWN
    )
    yield table_block(f"{title}.", shown)
    yield from _figure("Balance. The line is at 0.1.", lambda plots: plots.plot_balance(model))
    if notes := tuple(note for note in summary.notes if note not in model._fit().warnings):
        yield Block("list", items=notes)


def _methods(model: Any, level: float) -> Iterator[Block]:
    fit, summary, installed = model._fit(), model.summary(), versions()
    units = "rows" if fit.study.groups is None else "clusters"
    how, source = f"from the scores' standard errors over {units}", f"{_SCORES}, and {_PAPER}"
    if isinstance(fit, KernelFit):
        how, source = (
            f"by a percentile bootstrap of {units}, with 2,000 replicates (500 for a band)",
            _PAPER,
        )
    yield Block("heading", "Methods")
    yield Block(
        "paragraph",
        f"The bounds come from {type(model).__name__} in catebounds, which follows {source}. "
        f"Confidence limits at {sentences.percent(level)} are {how}.",
    )
    names = [*summary.settings["setting"], "seed", *_VERSIONS_SHOWN]
    values = [
        *summary.settings["value"],
        str(fit.learners.seed),
        *(installed[n] for n in _VERSIONS_SHOWN),
    ]
    yield table_block("Settings and versions.", {"setting": names, "value": values})
    for section in summary._sections():
        if section.title.startswith("Bandwidths"):
            yield table_block(f"{section.title}.", section.columns)
