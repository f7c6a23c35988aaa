"""The study keys that say how a table was saved."""

from datetime import datetime
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, PositiveFloat, field_validator

from bayesrel.settings.schema import Settings
from bayesrel.tables.units.spelling import parse_unit

_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "whitespace": " ", "comma": ",", "semicolon": ";"}
_DATE_FORMATS = (
    *("day-first", "month-first", "serial", "unix", "fiscal", "number"),
    *("showa", "heisei", "reiwa", "heisei-reiwa"),
)


def _file_names(value: Any) -> Any:
    if isinstance(value, list | tuple):
        if not value:
            raise ValueError("list at least one file")
        return [str(name) if isinstance(name, Path) else name for name in value]
    return value


Files = Annotated[str | list[str], BeforeValidator(_file_names)]
"""The file of a table; or a list of files, or a pattern such as "survey_*.csv", whose rows are stacked."""


class TableFormat(Settings):
    """How a table was saved. A key is needed only where the file itself is ambiguous."""

    sheet: str | int | list[str | int] | None = None
    """A workbook's sheet, by name or counted from 1; or a list of them, or a pattern such as "20*", to be stacked.
    By default, the one sheet that has the wanted columns."""
    piece_column: str | None = None
    """A name for a further column, which holds the name of the file or sheet that each row is from."""
    encoding: str | None = None
    """The encoding of a text file, such as "cp932" or "windows-1250". By default it is detected."""
    separator: str | None = None
    """The character between fields, or "tab", or "space" for any run of spaces and tabs."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark."""
    header_row: int | list[int] | None = None
    """The row of column names, counted from 1, or a list of such rows. With 0 there is none, and the columns are
    named "1", "2", ..."""
    date_format: str | None = None
    """A pattern such as "%m%d%Y"; or "day-first", "month-first", "serial" (spreadsheet day numbers), "unix",
    "fiscal", "showa", "heisei", "reiwa", "heisei-reiwa", or "number" for numbers that are used as they are."""
    missing: list[str | float] | dict[str, list[str | float]] = []
    """Codes that mean "no value": one list for the whole table, or a list for each named column."""
    units: dict[str, str] = {}
    """The units of columns, where the table does not give them, such as `{ cohesion = "MPa" }`."""
    station_spacing: PositiveFloat | None = None
    """The distance between numbered stations, for positions such as No.12+5.0."""
    skip: list[int | str] = []
    """What is not data: rows, by their number or their label, and columns, by their name."""
    keep: list[int | str] = []
    """What is data though it looks like a total, a mean or a remark: rows and columns, named likewise."""

    @field_validator("separator")
    @classmethod
    def _one_character(cls, value: str | None) -> str | None:
        if value is None:
            return None
        value = _SEPARATOR_NAMES.get(value.lower(), value)
        if len(value) != 1 or value in '"\r\n':
            raise ValueError('give one character, such as ";", or "tab" or "space"')
        return value

    @field_validator("header_row")
    @classmethod
    def _counted_from_one(cls, value: int | list[int] | None) -> int | list[int] | None:
        if isinstance(value, list) and (not value or min(value) < 1 or value != sorted(set(value))):
            raise ValueError("list the header's rows from the top, counting from 1, as in [1, 2]")
        if isinstance(value, int) and value < 0:
            raise ValueError("count rows from 1, or give 0 for a table without a header")
        return value

    @field_validator("date_format")
    @classmethod
    def _known_format(cls, value: str | None) -> str | None:
        if value is None or _is_pattern(value):
            return value
        if value.lower() not in _DATE_FORMATS:
            choices = ", ".join(f'"{name}"' for name in _DATE_FORMATS)
            raise ValueError(f'give a pattern with a year, such as "%d/%m/%Y", or one of {choices}')
        return value.lower()

    @field_validator("units")
    @classmethod
    def _known_units(cls, value: dict[str, str]) -> dict[str, str]:
        for text in value.values():
            if parse_unit(text) is None:
                raise ValueError(f"'{text}' is not a unit that bayesrel knows. Write it like mm, kN/m2, % or fraction")
        return value

    @field_validator("sheet")
    @classmethod
    def _some_sheet(cls, value: Any) -> Any:
        if value == []:
            raise ValueError("list at least one sheet")
        return value

    @field_validator("skip", "keep", mode="before")
    @classmethod
    def _one_or_many(cls, value: Any) -> Any:
        return value if isinstance(value, list | tuple) else [value]


def _is_pattern(pattern: str) -> bool:
    """Whether this is a valid strptime pattern that includes the year."""
    sample = datetime.fromisoformat("2001-02-03T04:05:06Z")
    try:
        return "%y" in pattern.lower() and datetime.strptime(sample.strftime(pattern), pattern).year == sample.year
    except Exception:  # a repeated directive raises re.error, not ValueError
        return False
