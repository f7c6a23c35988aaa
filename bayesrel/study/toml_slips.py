"""Why a study is not valid TOML, in the terms of whoever typed it."""

import re
import unicodedata

TEXT_OR_COMMENT = re.compile(
    r'''"""(?:\\.|[^\\])*?"{3,5}|\'\'\'.*?'{3,5}|(?<!\\)"(?:\\[^\n]|[^"\\\n])*"|'[^'\n]*'|#[^\n]*''', re.S
)
_SHOWN = 100
_VALUE_END = r"\s*(?:$|[,\]}])"
_IN_VALUE = [
    (rf"(?i)(true|false){_VALUE_END}", "Write true or false in small letters, without quotes."),
    (rf"(?i)(yes|no|on|off){_VALUE_END}", 'Write true or false; or, if this is text, put it in quotes: "{}".'),
    (
        rf"(?i)(none|null|na|n/a){_VALUE_END}",
        "A study has no word for nothing. To keep the default, leave the key out.",
    ),
    (r"([-+]?[\d.]+)\s*%", "A number takes no % sign. Write a rate or a chance as a share, such as 0.04 for 4 %."),
    (r"(\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4})", 'Write a date as 2020-04-01, or put it in quotes: "{}".'),
    (r"([-+]?\d+(?:,\d+)+)[.\d]*\s*$", "A number takes no comma. Write 0.5 or 1000; or, for a list, [1, 2]."),
    (r"([-+]?\.\d+|[-+]?\d+\.(?!\d))", "A number needs a digit on each side of its point, as in 0.5 or 5.0."),
    (r"([-+]?0\d+)", 'A number cannot begin with 0. If this is a name, put it in quotes: "{}".'),
    (r"([-+]?[\d.]+)\s*[*/^×]\s*[\d(]", "Arithmetic is not worked out. Write the number, such as 0.25 or 1e6."),
    (r"([-+]?[\d.]+)\s*(?![eE][-+]?\d)(?:[^\W\d_]|°)", "A number takes no unit: write {} alone. Text goes in quotes."),
    (r"([$€£¥])", "A number takes no currency sign. Write it alone."),
    (r"(\()", "A list goes in square brackets, as in [1, 2]."),
    (r"([^\W\d][^,\]}]*|\.{1,2}[/\\].*|/.*)", 'Text goes in quotes, as in "{}".'),
]
"""What a value may begin with, and the cure. `{}` stands for the pattern's group."""


def explain(text: str, error: str, name: str) -> str:
    """`error` is tomllib's message, which ends with the place at which it gave up."""
    place = re.search(r" \(at (?:line (\d+), column (\d+)|end of document)\)$", error)
    if not place:
        return f"{name} is not valid TOML: {error}."
    lines, bare = text.split("\n"), TEXT_OR_COMMENT.sub(_blanked, text).split("\n")
    row = int(place[1]) - 1 if place[1] else len(text.rstrip("\n").split("\n")) - 1
    column = int(place[2]) - 1 if place[2] else len(lines[row])
    opened = _open_brackets([*bare[:row], bare[row][:column]])
    if error.startswith(('Expected "\'"', "Found invalid character '\\n'", "Unterminated string")):
        row = next((number for number, line in enumerate(bare) if re.search(r"['\"]", line)), row)
    elif opened and _never_closed(bare, *opened[-1], row) and not _odd_character(bare[row]):
        row, bracket = opened[-1]
        cure = (
            "This { must be closed by } on the same line." if bracket == "{" else "This [ is never closed. Add its ]."
        )
        return f"{name}, line {row + 1}, `{_excerpt(lines[row], 0)}`: {_in_line(bare[row]) or cure}"
    cause = _in_line(bare[row]) or _by_error(error, bare[row], column) or _in_value(bare[row], column, bool(opened))
    cause = cause or f"This is not valid TOML: {error[: place.start()].lower()}."
    return f"{name}, line {row + 1}, `{_excerpt(lines[row], column)}`: {cause}"


def _blanked(match: re.Match[str]) -> str:
    """Comments become spaces, and quoted text a row of backticks, so that only the structure is left."""
    return re.sub(r"[^\n]", " " if match[0].startswith("#") else "`", match[0])


def _excerpt(line: str, column: int) -> str:
    start = max(column - _SHOWN // 2, 0) if len(line) > _SHOWN else 0
    shown = re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", line[start : start + _SHOWN]).strip(" ")
    return f"{'…' if start else ''}{shown}{'…' if len(line) > start + _SHOWN else ''}"


def _open_brackets(lines: list[str]) -> list[tuple[int, str]]:
    opened: list[tuple[int, str]] = []
    for row, line in enumerate(lines):
        for bracket in re.findall(r"[\[\]{}]", line):
            if bracket in "[{":
                opened.append((row, bracket))
            elif opened:
                opened.pop()
    return opened


def _never_closed(bare: list[str], row: int, bracket: str, failed_row: int) -> bool:
    if bracket == "{":
        return bare[row].count("{") > bare[row].count("}")
    return row in dict(_open_brackets(bare)) and (row < failed_row or bare[row].count("[") > bare[row].count("]"))


def _odd_character(line: str) -> str | None:
    if re.search("[“”‘’„「」]", line):
        return 'These quotation marks are curly. Type straight ones, as in "text".'
    for column, character in enumerate(line, 1):
        if character.isascii() and (character.isprintable() or character == "\t"):
            continue
        if character.isspace() or not character.isprintable():
            kind = "a full-width space" if character == "\u3000" else f"an invisible character, U+{ord(character):04X}"
            return f"Column {column} holds {kind}. Delete it, or type a plain space."
        plain = {"−": "-", "–": "-", "、": ","}.get(character, unicodedata.normalize("NFKC", character))
        if plain.isascii() and not re.match("[²³]", character):
            return f"'{character}' is not the plain {plain} that a study needs. Type it again, in half width."
    return None


def _in_line(line: str) -> str | None:
    """The slips that show wherever in the line the reader gave up."""
    if odd := _odd_character(line):
        return odd
    if re.search(r"['\"]", line):
        return "A quotation mark has no partner. Text begins and ends with the same mark, on one line."
    if re.search(r"(^|\s)(//|;)|;\s*$|^\s*%", line):
        return "A comment begins with #, and a line needs no mark at its end."
    if re.match(r"\s*[\w.`]+\s*:", line) or re.search(r"[{,]\s*[\w`]+\s*:\s", line):
        return "Write = between a key and its value, and not a colon."
    if re.search(r"=\s*$", line):
        return "This key has no value. Give one on the same line, or leave the key out."
    return None


def _by_error(error: str, line: str, column: int) -> str | None:
    if error.startswith("Cannot declare"):
        return "This section is already in the study. Join the two; or, for a list of them, write [[…]] each time."
    if error.startswith(("Cannot overwrite", "Cannot mutate", "Cannot redefine", "Duplicate")):
        return "This is given twice. Keep one of them, or add the [section] that is missing above."
    if error.startswith(("Unescaped", "Invalid hex", "Escaped character")):
        return "In double quotes, a backslash starts an escape. Put this text in single quotes."
    if error.startswith(("Expected '='", "Invalid statement", "Invalid initial character", "Expected ']")):
        if re.match(r"\s*}", line[column:]):
            return "Take out the comma before the }."
        if "=" in line[column:] or error.startswith("Expected ']"):
            return 'A name with spaces, signs or letters other than A to Z goes in quotes, as in "my name".'
        return "A line is key = value, or [section]. Begin a remark with #."
    return None


def _in_value(line: str, column: int, in_list: bool) -> str | None:
    start = max(line.rfind(mark, 0, column) for mark in ("=[{," if in_list else "=")) + 1
    value = line[start:].strip()
    follows = not line[:column].strip() or re.match(r"(`+|[-+\d.]+|\S*[\]}])\s+([-+\d`\[{]|\w+\s*=)", value)
    if in_list and follows and not re.match(r"[^\W\d][^=]*$", value):
        return "A comma is missing before this entry."
    if re.match(r"`+\s*,", value):
        return 'A list goes in square brackets, as in ["a", "b"].'
    if re.match(r"[-+\d.]+,\s", value) and not in_list:
        return "A list goes in square brackets, as in [1, 2]."
    if re.match(r"(`+|[-+\d.]+)\s+\w+\s*=", value):
        return "Each key needs a line of its own."
    for pattern, cure in _IN_VALUE:
        if match := re.match(pattern, value):
            return cure.format(match[1].strip())
    return None
