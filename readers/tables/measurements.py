"""Reads measured times from CSV, TSV and plain lists, as people and spreadsheets save them."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from symqueue.derivations.core.errors import InputError, shortened, unknown_name
from symqueue.derivations.distributions.specs import Sample
from symqueue.readers.files import read_text
from symqueue.readers.tables.cells import UNIT_WORDS, Reading, read_cells
from symqueue.readers.tables.columns import find_column
from symqueue.readers.tables.timestamps import FIX, likely_moments

MEASUREMENT_BYTES = 250_000_000

_WORKBOOKS = (".xlsx", ".xlsm", ".xls", ".ods", ".numbers")
_DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "space": " ", "none": "", "|": "|"}
# Each option's spellings, and what they mean. The header's row is a number.
_CHOICES: dict[str, Mapping[str, str]] = {
    "decimal": {".": ".", ",": ",", "point": ".", "comma": ","},
    "delimiter": {**_DELIMITERS, ",": ",", ";": ";", "\\t": "\t", "\t": "\t", " ": " "},
    "unit": UNIT_WORDS,
    "clock": {"mm:ss": "mm:ss", "h:mm": "h:mm", "hh:mm": "h:mm"},
    "blanks": {"skip": "skip", "refuse": "refuse"},
    "ragged": {"accept": "accept", "refuse": "refuse"},
}


@dataclass(frozen=True, eq=False)
class Measurements(Sample):
    """A sample from a file, with its column's name and its unit where the file gives them."""

    column: str | None = None
    unit: str | None = None


def read_sample(
    path: Path | str, column: str | int | None = None, **options: str | int | None
) -> Measurements:
    """One column of times. Clock durations come out in seconds, unless `unit` names another."""
    return read_measurements(Path(path), column, options)


def read_measurements(
    path: Path,
    column: str | int | None,
    options: Mapping[str, str | int | None],
    from_command_line: bool = False,
) -> Measurements:
    given = {name: str(value) for name, value in options.items() if value is not None}
    reading = Reading(path, {n: _checked(n, v) for n, v in given.items()}, from_command_line)
    if path.suffix.lower() in _WORKBOOKS:
        raise InputError(f"{path} is a workbook; save the sheet as CSV")
    wanted = None if column is None else str(column)
    found = find_column(read_text(path, MEASUREMENT_BYTES), wanted, reading)
    values, unit = read_cells(found, reading)
    if kind := likely_moments(found.name or "", found.cells, values):
        ends = f"{shortened(found.cells[0])} to {shortened(found.cells[-1])}"
        doubt = f"{ends} are read as durations, but look like moments ({kind}); if they are, {FIX}"
        warnings.warn(f"{path}: {doubt}", stacklevel=2)
    source = [_quoted(text) for text in (str(path), wanted) if text is not None]
    source += [f"{name}={_quoted(value)}" for name, value in given.items()]
    return Measurements(values, ", ".join(source), found.name or None, unit)


def _quoted(text: str) -> str:
    return f"'{text}'" if '"' in text else f'"{text}"'


def _checked(option: str, value: str) -> str:
    if option == "header":
        if not (value.isdecimal() and len(value) < 9):
            fix = "the number of its row, or 0 for none"
            raise InputError(f"header must be {fix}, not {shortened(value)}")
        return str(int(value))
    if option not in _CHOICES:
        raise unknown_name("option", option, ["column", "header", *_CHOICES])
    choices = _CHOICES[option]
    if value.lower() not in choices:
        first_spellings = {meaning: word for word, meaning in reversed(list(choices.items()))}
        listed = ", ".join(sorted(map(repr, first_spellings.values())))
        raise InputError(f"{option} must be one of {listed}, not {shortened(value)}")
    return choices[value.lower()]
