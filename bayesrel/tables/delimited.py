"""Reading CSV and other separated text into a grid of cells."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import islice
from typing import NamedTuple

from bayesrel.errors import InputError
from bayesrel.tables.account import Account
from bayesrel.tables.cells import Grid, Row, fold, without_text_formula
from bayesrel.tables.numbers import is_number
from bayesrel.tables.options import TableFormat
from bayesrel.tables.paths import decode
from bayesrel.tables.units.written import split_name

_ONE_COLUMN = "\x1f"
_NAMES = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "vertical bars", " ": "spaces"}
_DECLARATION = re.compile(r'"?sep=([^\r\n"])"?[,;\t ]*(?=[\r\n])', re.IGNORECASE)


class _Split(NamedTuple):
    """How well a separator splits a file. These compare in order, and the greatest is the best."""

    is_plausible: bool
    wanted_names: int
    regular_share: float
    """The share of the rows that have the commonest number of fields."""


def read_delimited(data: bytes, name: str, options: TableFormat, wanted: Sequence[str], account: Account) -> Grid:
    """Read a CSV, TSV or space-separated file. The `wanted` column names help to find its separator."""
    text, encoding = decode(data.removesuffix(b"\x1a"), name, options.encoding)  # the end-of-file mark of DOS
    account.record_encoding(name, encoding, "encoding" if account.has_keys else None)
    text = text.rstrip("\0").replace("\ufeff", "").replace("\r\r\n", "\r\n")
    if re.match(r"\s*(<(!doctype|html|\?xml|table)|%PDF-|version https://git-lfs)", text, re.IGNORECASE):
        raise InputError(f"{name} holds a web page, a document or a link, not a table. Save the table as CSV or xlsx.")
    separator = options.separator
    if declared := _DECLARATION.match(text):
        separator, text = separator or declared[1], text[declared.end() :]
    separator = separator or _find_separator(text[:200_000], {fold(column) for column in wanted})
    rows = _read_rows(_without_single_quotes(text, separator), separator, name)
    layout = f"fields separated by {_NAMES.get(separator, repr(separator))}"
    account.note(f"{name} was read as {encoding} text with {'one column' if separator == _ONE_COLUMN else layout}.")
    return Grid(name, rows, account, separator, quoted=text.lstrip().startswith('"'))


def _without_single_quotes(text: str, separator: str) -> str:
    """Turn single quotes into double ones. Some agencies quote text so, and leave its apostrophes unescaped."""
    mark = re.escape(separator)
    cell = re.compile(rf"(?<![^{mark}\r\n])'([^\r\n]*?)' *(?![^{mark}\r\n])")
    lines = text[:200_000].splitlines()[:200]
    quoted = [line for line in lines if cell.search(line) and not re.search(rf'(^|{mark})"', line)]
    if separator == " " or len(quoted) < 0.9 * (len(lines) - 1) or not quoted:
        return text
    return cell.sub(lambda match: '"' + match[1].replace('"', '""').strip() + '"', text)


def _records(text: str, separator: str, *, strict: bool) -> Iterable[list[str]]:
    lines: Iterable[str] = io.StringIO(text, newline="")
    if separator == " ":
        lines = (line.replace("\t", " ").replace("\u3000", " ").strip() + "\n" for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def _read_rows(text: str, separator: str, name: str) -> list[Row]:
    """Split the text into rows, and refuse a stray quotation mark that would swallow some of them."""
    if separator != " " and '" ' in text:
        text = re.sub(rf'" +(?={re.escape(separator)}|[\r\n]|$)', '"', text)
    rows: list[Row] = []
    has_quotes, has_formulas = '"' in text, '="' in text
    try:
        for record in _records(text, separator, strict=True):
            cells = map(str.strip, record)
            rows.append(list(map(without_text_formula, cells) if has_formulas else cells))
            if has_quotes and "\n" in "".join(record) and _swallows_a_row(record, separator):
                raise InputError(
                    f"{name}, row {len(rows)}: a quoted cell runs over lines that look like rows of their own. Remove "
                    "the stray quotation marks; for a ditto mark, write the value in its place."
                )
    except csv.Error:
        raise InputError(
            f"{name}, row {len(rows) + 1}: a quotation mark opens a cell but does not close it at the cell's end. "
            'Close or remove it; inside a quoted cell, write a quotation mark twice ("").'
        ) from None
    return rows


def _swallows_a_row(record: list[str], separator: str) -> bool:
    """Whether the record's lines, read without their quotation marks, would be rows of one width."""
    lines = separator.join(cell if "\n" in cell else "" for cell in record).split("\n")
    widths = [line.count(separator) for line in lines if line.strip()]
    return len(widths) > 1 and min(widths) == max(widths) >= max(len(record) - 1, 1)


def _sample(text: str, separator: str) -> list[list[str]]:
    """Return the first records. If their quoting is broken it is ignored, so that it cannot hide the separator."""
    try:
        records = list(islice(_records(text, separator, strict=True), 200))
    except csv.Error:
        bare = re.sub(r'"[^"\r\n]*"', lambda cell: cell[0][1:-1].replace(separator, "_"), text).replace('"', "")
        records = list(islice(_records(bare[:100_000], separator, strict=False), 200))
    return [record for record in records if "".join(record).strip()]


def _find_separator(text: str, wanted: set[str]) -> str:
    """Choose the separator that reveals the wanted columns and gives the most rows of one width."""
    splits: dict[str, _Split] = {}
    has_words = False
    for separator in _NAMES:
        records = _sample(text, separator)
        divided = [record for record in records if len(record) > 1]
        if not divided:
            continue
        width, count = Counter(map(len, divided)).most_common(1)[0]
        share = count / len(records)
        named = max(len(wanted.intersection(map(fold, record))) for record in divided[:50])
        # The space is tried last. If another separator gives a header of words, the spaces are within those words.
        if separator == " " and (has_words or (share < 0.6 and named < 2)):
            continue
        first = next(record for record in divided if len(record) == width)
        has_words |= share >= 0.5 and any(map(str.isalpha, "".join(first)))
        splits[separator] = _Split(is_plausible=share >= 0.5 or named > 1, wanted_names=named, regular_share=share)
    if not splits:
        return _ONE_COLUMN
    best = max(splits, key=splits.__getitem__)
    return _ONE_COLUMN if _is_one_column(text, best, splits[best], wanted) else best


def _is_one_column(text: str, separator: str, split: _Split, wanted: set[str]) -> bool:
    """Whether the best separator is really a part of the cells, as in "0.3 mm" under "crack (mm)", or in "0,3"."""
    lines = [fold(record[0]) for record in _sample(text, _ONE_COLUMN)]
    if separator == " " and lines and (name := split_name(lines[0])).unit and name.stem in wanted:
        return True
    if split.wanted_names or separator == "\t":
        return False
    has_only_numbers = len(lines) > 1 and separator not in lines[0] and all(map(is_number, lines[1:]))
    return has_only_numbers or not wanted.isdisjoint(lines)
