"""Checks that a column's values are what they seem to be."""

import html
import re
import unicodedata
from collections import defaultdict
from collections.abc import Hashable, Iterable

import numpy as np

from catebounds._data.columns import Column
from catebounds._runtime.messages import DataWarning, listing, warn
from catebounds._runtime.native import MAX_MAGNITUDE
from catebounds._runtime.types import Floats

# Digits with any separators, sign, currency, percent, exponent or detection limit.
_NUMBER = re.compile(
    r"[<>=(\s]*[-+\u2212]?[$€£¥]?\s*[-\u2212]?[.,]?\d[\d.,'\u2019_\s]*([eE][-+]?\d+)?[%€)-]?"
)
_CODE = re.compile(r"([<>]=?)?\s*-?\d{1,3}")
_AMOUNT = r"[-\u2212]?[$€£¥]?\s*\.?\d[\d.,]*\s*[%€]?"
# A stretch of numbers, such as <65, >=65, 65+, 20-50 or (20, 50].
_BAND = re.compile(
    rf"([<>]=?|=[<>]|[≤≥])\s*{_AMOUNT}|{_AMOUNT}\+|[(\[]{_AMOUNT},\s*{_AMOUNT}[)\]]"
    rf"|[<>=≤≥\s]*{_AMOUNT}([-\u2013\u2014]|to)[<=≤\s]*{_AMOUNT}"
)
_DATE = re.compile(r"\d{1,4}[-/. ](\d{1,2}|[A-Za-z]{3,9})[-/. ]\d{1,4}([ T].*)?")
_CLOCK = re.compile(r"\d\d?:\d\d(:\d\d(\.\d+)?)?( ?[AaPp][Mm]|[-+][\d:]+)?")
_MISSING_CODES = {".", "..", "-", "--", "?", "na", "n/a", "n.a.", "#n/a", "nan", "null", "<na>"}
# Spaces, invisible characters, terminal colours, HTML tags and Markdown's bold or code marks.
_FORMATTING = re.compile(r"\x1b\[[\d;]*m|</?[a-z]+ ?/?>|\*\*|[`\s\x00-\x1f\u200b-\u200f\ufeff]")
# Quotes or a full stop at either end, and a hyphen or underscore that stands for a space.
_PUNCTUATION = re.compile(r"""^['"]+|['".,;:!]+$|(?<=[a-z])[-_](?=[a-z])""")
# What pandas, Arrow, Polars, R, Stata and SAS call an index that was saved with the data.
_INDEX_NAME = re.compile(
    r"|_*index|level_\d|row[._ ]?(names?|nr|num|number)|\.\.\.1|x(\.\d)?|v1|column_?[01]|_n_?|obs"
)
_CERTAIN_INDEX_NAME = re.compile(r"unnamed[:_ ]+\d.*|__index_level_\d+__")

_FEW_LEVELS = 10
_MANY_LEVELS = 20


def check_complete(columns: Iterable[Column], if_missing: str | None = "") -> None:
    """Refuse missing, infinite and enormous values, naming every column that has them.

    `if_missing` is a further remedy for missing values, or None to let them pass.
    """
    suspects = [
        column
        for column in columns
        if len(column.values)
        and not -MAX_MAGNITUDE <= column.values.min() <= column.values.max() <= MAX_MAGNITUDE
    ]
    if not suspects:
        return
    for test, what, remedy in (
        (np.isnan, "Missing values (NaN, null or blank)", "Drop those rows or columns, or impute"),
        (np.isinf, "Infinite values", "Look for a division by zero or a log of zero"),
        (lambda v: np.abs(v) > MAX_MAGNITUDE, "Values beyond 1e100", "Rescale them"),
    ):
        counts = {column.label: int(test(column.values).sum()) for column in suspects}
        found = [f"{count:,} in {label}" for label, count in counts.items() if count]
        if found and (test is not np.isnan or if_missing is not None):
            further = if_missing if test is np.isnan else ""
            raise ValueError(
                f"{what}: {'; '.join(found)}. {remedy}: every value must be finite.{further}"
            )


def numeric(column: Column, times: bool = False) -> Floats:
    """Give the values of a complete column that must hold numbers, or with `times` also dates."""
    column = column.as_numbers()
    if column.is_labelled:
        _refuse_disguised(column, lenient=False)
        raise TypeError(
            f"{column.label} must hold numbers, but it holds labels: {listing(column.levels)}. "
            "Code them as numbers, such as 0 and 1."
        )
    if not times and column.kind not in {"number", "duration"}:
        raise TypeError(f"{column.label} must hold numbers, but it holds dates. Convert them.")
    return column.values


def check_covariate(column: Column, is_modifier: bool) -> None:
    """Refuse labels that are really numbers, dates or identifiers, and warn of doubtful ones."""
    if not column.is_labelled:
        return
    count = len(column.levels)
    # A categorical type is the user's word that these are labels, unless they are fractions.
    fractions = sum(bool(re.search(r"\d[.,](?!0$)\d", str(level))) for level in column.levels)
    if column.kind == "text" or (count > _MANY_LEVELS and 2 * fractions > count):
        _refuse_disguised(column, lenient=True)
    if count > _MANY_LEVELS and count > len(column.values) / 4:
        if all(_CLOCK.fullmatch(str(level)) for level in column.levels[:_MANY_LEVELS]):
            raise ValueError(
                f"{column.label} holds times of day, such as {listing(column.levels[:2])}. Convert "
                "them to numbers, such as the hours since midnight."
            )
        raise ValueError(
            f"{column.label} has {count:,} different labels in {len(column.values):,} rows, such "
            f"as {listing(column.levels[:3])}, so it looks like an identifier. Drop it, pass it as "
            "groups= if it marks clusters, or merge its rare levels."
        )
    _warn_of_numbers_as_levels(column, is_modifier)
    warn_of_spellings(column)
    broken = [level for level in column.levels if re.search(r"[\t\r\n]", str(level).strip())]
    if broken:
        warn(
            f"{column.label} has labels with a tab or a line break inside: {listing(broken)}. Each "
            "counts as a level of its own. Check that the file's cells were split as you meant.",
            DataWarning,
        )


def warn_of_spellings(column: Column) -> None:
    """Warn of labels that may be one label, typed in several ways."""
    spellings = defaultdict(list)
    for level in (level for level in column.levels if isinstance(level, str)):
        plain = unicodedata.normalize("NFKC", html.unescape(str(level))).casefold()
        spellings[_PUNCTUATION.sub("", _FORMATTING.sub("", plain)) or plain].append(level)
    alike = [" and ".join(map(repr, same)) for same in spellings.values() if len(same) > 1]
    if alike:
        warn(
            f"{column.label} has labels that differ only in case, spaces or formatting: "
            f"{'; '.join(alike[:6])}. They count as different levels. If they mean the same, "
            "give them one spelling, as with str.strip() and str.lower().",
            DataWarning,
        )


def _warn_of_numbers_as_levels(column: Column, is_modifier: bool) -> None:
    """Warn of a measurement that became a category, as one value label makes it in Stata."""
    numbers = [level for level in column.levels if not isinstance(level, str)]
    texts = [level for level in column.levels if isinstance(level, str)]
    if len(numbers) > _FEW_LEVELS and (is_modifier or column.form.ordered or texts):
        warn(
            f"{column.label} is a category with {len(numbers):,} numbers as levels"
            f"{f', beside {listing(texts)}' if texts else ''}, so each is matched exactly and "
            "none borrows from its neighbours. If it is a measurement, convert it to numbers: "
            "read_stata has convert_categoricals=False. If they are labels, make them text "
            "categories.",
            DataWarning,
        )


def check_not_bookkeeping(name: Hashable, column: Column) -> None:
    """Warn of a column that was probably left in X by accident."""
    values, text = column.values, str(name).strip().casefold()
    if column.kind != "number" or len(values) < 20:
        return

    def numbers_rows() -> bool:
        is_whole = (values[:20] % 1 == 0).all() and (values % 1 == 0).all()
        return bool(is_whole) and len(np.unique(values)) == len(values)

    if _CERTAIN_INDEX_NAME.fullmatch(text) or (_INDEX_NAME.fullmatch(text) and numbers_rows()):
        cause = "looks like a saved index"
    elif text.rpartition("_")[2] == "id" and len(np.unique(values)) == len(values):
        cause = "looks like an identifier"
    else:
        return
    warn(f"{column.label} {cause}, and is used as a covariate. Drop it from X.", DataWarning)


def _refuse_disguised(column: Column, lenient: bool) -> None:
    """Raise for numbers or dates in text. If `lenient`, a few short codes only get a warning."""
    texts = [str(level).strip() for level in column.levels]
    blanks = [text for text in texts if text.casefold() in _MISSING_CODES]
    others = [text for text in texts if text.casefold() not in _MISSING_CODES]
    if lenient and _are_bands(others):
        others = []
    dates = [text for text in others if _DATE.fullmatch(text) and not _is_grouped_number(text)]
    if 2 * len(dates) > len(others):
        raise ValueError(
            f"{column.label} holds dates as text, such as {listing(dates[:2])}. Parse them, with "
            "pandas.to_datetime or read_csv(parse_dates=...)."
        )
    digits = [text for text in others if _NUMBER.fullmatch(text)]
    if 2 * len(digits) <= len(others):
        if blanks and lenient:
            warn(
                f"{column.label} has the label {listing(blanks)}, which looks like a missing value "
                "but counts as a level. Drop those rows, or give the column a categorical type.",
                DataWarning,
            )
        return
    if lenient and not blanks and len(texts) <= _FEW_LEVELS and all(map(_CODE.fullmatch, digits)):
        warn(
            f"{column.label} holds numbers as text ({listing(texts)}), and is used as a category. "
            "Give it a numeric or a categorical type to say which is meant.",
            DataWarning,
        )
        return
    odd = blanks + [text for text in others if not _is_float(text)]
    raise ValueError(
        f"{column.label} holds numbers as text, such as {listing((odd or digits)[:4])}. Convert it "
        "to a numeric type: read_csv has decimal=, thousands= and na_values= for decimal commas, "
        "thousands separators and marks of missing values."
        + (" If these are labels, give the column a categorical type." if lenient else "")
    )


def _are_bands(texts: list[str]) -> bool:
    """Tell bands from measurements, of which a few may be limits of detection such as <0.1."""
    single = [text for text in texts if not _BAND.fullmatch(text)]
    numbers = [text for text in single if _NUMBER.fullmatch(text)]
    dates = [text for text in single if _DATE.fullmatch(text)]
    bands = len(texts) - len(single)
    return bands >= max(len(numbers), 1) and not dates and all(map(_CODE.fullmatch, numbers))


def _is_grouped_number(text: str) -> bool:
    return re.fullmatch(r"\d{1,3}([. ]\d{3})+", text) is not None


def _is_float(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True
