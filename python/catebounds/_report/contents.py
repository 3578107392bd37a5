"""Assembles a report."""

import warnings
from dataclasses import replace
from functools import partial
from typing import Any

from numpy.typing import ArrayLike

from catebounds._data import options
from catebounds._data.per_row import read_subgroups
from catebounds._estimators.base import Estimator
from catebounds._estimators.survival import SurvivalCATE
from catebounds._inference.effects import SharpFit
from catebounds._inference.estimands import Contrast
from catebounds._report import effects, findings, methods, sentences
from catebounds._report.document import Block, Part, Report, drawn
from catebounds._report.findings import Comparison, Log, counted
from catebounds._results.calibration import Calibration
from catebounds._runtime.execution import Execution
from catebounds._runtime.messages import CateboundsWarning, recorded


def report(
    model: Estimator[Any],
    *,
    gamma: ArrayLike,
    level: float = 0.95,
    scale: str | None = None,
    by: Any = None,
    include: Any = (),
) -> Report:
    """Gather what a paper should state about a fitted model.

    That is the conclusions in plain words, the estimand and its assumptions, bounds with
    confidence limits, the breakdown Gamma beside the observed covariates, overlap and balance,
    every warning, and the versions and seed. Figures need Matplotlib.

    Parameters
    ----------
    model : SharpCATE, SurvivalCATE or IntervalCATE
        A fitted estimator. A SurvivalCATE is reported at its horizon, and over time. An
        IntervalCATE is bootstrapped several times, which is slow with a propensity model of your
        own.
    gamma : float or sequence of float
        The strengths of hidden confounding to show, beside 1. Conclusions use the largest.
    level : float
        The confidence level.
    scale : {"difference", "ratio", "odds_ratio"}, optional
        How arms are compared: by default, as a difference. Ratios come with E-values.
    by : name, labels or a list of them, optional
        Subgroups, as in `SharpCATE.average_bounds`.
    include : list of PolicyTree, Targeting or Bounds
        Results to add, each at the Gamma and level that it was made with.

    Returns
    -------
    Report
    """
    if not isinstance(model, Estimator):
        raise TypeError(
            "model must be a SurvivalCATE, an IntervalCATE or a SharpCATE, not "
            f"{type(model).__name__}."
        )
    study, level = model._fit().study, options.read_level(level)
    gammas, extras = sorted({1.0, *options.read_gamma(gamma)[0]}), effects.read_included(include)
    # The report itself shows the warnings that concern it.
    with recorded(), warnings.catch_warnings(), model._execution().stage("Report") as stage:
        warnings.simplefilter("ignore", CateboundsWarning)
        read_subgroups(study, by)  # a mistake in it must not wait for the slow work
        compare = partial(Comparison, gammas=gammas, level=level)
        comparisons = [
            [compare(each, arm, its_scale) for arm in range(1, len(study.arms))]
            for each, its_scale in _outcomes(model, _read_scale(scale))
        ]
        log = Log(model._fit().warnings)
        conclusions, parts = _effects(model, comparisons, by, log, stage.part(0, 0.5))
        for heading, item in extras.items():
            conclusions += filter(None, [effects.included_conclusion(heading, item)])
            parts += effects.included_section(heading, item)
        if len(conclusions) > 1:
            conclusions.append("Each confidence level holds for its own statement, not jointly.")
        first, problems, summary = comparisons[0][0], tuple(log), model.summary()
        if first.null:
            conclusions.append(sentences.E_VALUE_IS_NO_GAMMA)
        if problems:
            conclusions.append(
                "The analysis gave warnings, listed below, that may undermine all of this."
            )
        listed = tuple(map(sentences.of_warning, problems)) or ("There were none.",)
        parts = [
            *(Block("paragraph", text) for text in conclusions),
            Block("heading", "Warnings"),
            Block("list", items=listed),
            *methods.estimand(model, first),
            *parts,
            *methods.diagnostics(model, summary),
            *methods.methods(model, summary, first),
        ]
        return Report(tuple(conclusions), problems, drawn(parts, stage.part(0.5, 0.5)))


def _read_scale(scale: Any) -> str:
    if isinstance(scale, str) and scale == "mean":
        raise ValueError(
            "scale is 'mean', but a report compares arms, and shows each one's mean anyway. Use "
            "'difference', 'ratio' or 'odds_ratio'."
        )
    choices = [name for name, null in options.SCALES.items() if null is not None]
    return options.read_choice("difference" if scale is None else scale, "scale", choices)


def _outcomes(model: Any, scale: str) -> list[tuple[Any, str]]:
    """Give the model of each outcome, and its scale. The first is the main one."""
    if isinstance(model, SurvivalCATE):
        end, causes = model.horizon_, model.causes_ if len(model.causes_) > 1 else ()
        return [
            (model.survival(end), scale),
            *((model.risk(end, cause), scale) for cause in causes),
            (model.restricted_mean(end), "ratio" if scale == "ratio" else "difference"),
        ]
    if isinstance(fit := model._fit(), SharpFit):
        Contrast.of(fit, fit.study.arms[1], scale, fit.target)
    elif scale != "difference":
        raise ValueError(f"scale is {scale!r}, but IntervalCATE gives differences. Use SharpCATE.")
    return [(model, scale)]


def _effects(
    model: Any, comparisons: list[list[Comparison]], by: Any, log: Log, execution: Execution
) -> tuple[list[str], list[Part]]:
    """Find every effect, and give the conclusions and the sections."""
    main, every = comparisons[0], [of for outcome in comparisons for of in outcome]
    fit, grids = main[0].model._fit(), list(findings.find_grids(main[0].model))
    is_sharp, is_timed = isinstance(fit, SharpFit), isinstance(model, SurvivalCATE)
    shares = iter(range(6))

    def steps(items: list[Any]) -> Any:
        return counted(items, execution.part(next(shares) / 6, 1 / 6))

    averages = [findings.find_average(of, log) for of in steps(every)]
    courses = [findings.find_course(model, of, log) for of in steps(main if is_timed else [])]
    subgroups = [findings.find_subgroups(of, by, log) for of in steps([] if by is None else main)]
    pairs = [(of, grid) for of in main for grid in grids]
    curves = [findings.find_curve(of, grid, log) for of, grid in steps(pairs)]
    is_learnt = is_sharp and fit.predicts_at_queries
    people = [findings.find_people(of, log) for of in steps(main if is_learnt else [])]
    (calibration,) = [_calibrate(each, log) for each in steps([model])]

    conclusions = [
        *(sentences.of_average(average, calibration) for average in averages),
        *(sentences.of_course(course, model._fit().name(None).lower()) for course in courses),
        *map(sentences.of_subgroups, subgroups),
        *(sentences.of_curve(curve) for curve in curves if curve.bounds.level is not None),
        *map(sentences.of_people, people),
    ]
    return conclusions, [
        *effects.averages(averages, len(main), calibration),
        *(effects.arm_means(outcome[0]) for outcome in comparisons if is_sharp),
        *effects.benchmarks(averages, calibration),
        *(effects.courses(model, courses) if courses else ()),
        *effects.subgroups(subgroups),
        *effects.modifiers(curves, people, len(fit.study.schema.modifiers)),
    ]


def _calibrate(model: Estimator[Any], log: Log) -> Calibration | None:
    try:
        with log.about("the calibration"):
            calibration = model.calibrate_gamma()
    except ValueError as error:  # a given propensity can suit data that no model here does
        log.add(f"Gamma could not be calibrated. {error}")
        return None
    schema = model._fit().study.schema
    return replace(calibration, names=tuple(str(schema.label(field)) for field in schema.fields))
