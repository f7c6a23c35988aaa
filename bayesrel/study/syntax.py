"""Messages about a study that is not valid TOML. The parser gives the place, and common typing mistakes get a cure."""

import re
import unicodedata

from tomli import TOMLDecodeError

TEXT_OR_COMMENT = re.compile(
    r'''"""(?:\\.|[^\\])*?"{3,5}|\'\'\'.*?'{3,5}|(?<!\\)"(?:\\[^\n]|[^"\\\n])*"|'[^'\n]*'|#[^\n]*''', re.S
)
_SHOWN = 100
_END = r"\s*(?:$|[,\]}])"
_LINE_CURES = [
    ("[“”‘’„「」]", 'These quotation marks are curly. Type straight ones, as in "text".'),
    ("['\"]", "A quotation mark has no partner. Text begins and ends with the same mark, on one line."),
    (r"(^|\s)(//|;)|;\s*$|^\s*%", "A comment begins with #, and a line needs no mark at its end."),
    (r"^\s*[\w.`]+\s*:|[{,]\s*[\w`]+\s*:\s", "Write = between a key and its value, and not a colon."),
    (r"=\s*$", "This key has no value. Give one on the same line, or leave the key out."),
    (r"^[^=\[{]*=\s*([-+\d.]+,\s|`+\s*,|\()", 'A list goes in square brackets, as in [1, 2] or ["a", "b"].'),
    (
        r"(^|[{,\[])\s*([\w.-]*[^\x00-\x7f][\w.-]*|[^\W\d]\w* +\w+)\s*=",
        'A name with spaces or letters other than A to Z goes in quotes, as in "my name".',
    ),
]
"""Patterns for anywhere in the line, in which quoted text has become backticks."""
_VALUE_CURES = [
    (rf"(?!true|false)(?i:true|false|yes|no|on|off){_END}", "Write true or false in small letters, without quotes."),
    (rf"(?i)(none|null|na|n/a){_END}", "A study has no word for nothing. To keep the default, leave the key out."),
    (r"[-+\d.`]+\s+[-+\d`]|[-+\d.`]+\s+\w+\s*=|\S*[\]}]\s+[\[{]", "A comma or a line break is missing."),
    (r"[-+]?[\d.]+\s*%", "A number takes no % sign. Write a rate or a chance as a share, such as 0.04 for 4 %."),
    (r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}", 'Write a date as 2020-04-01, or put it in quotes: "{}".'),
    (r"[-+]?\d+(,\d+)+[.\d]*\s*$", "A number takes no comma. Write 0.5 or 1000; or, for a list, [1, 2]."),
    (r"[-+]?(\.\d+|\d+\.(?!\d))", "A number needs a digit on each side of its point, as in 0.5 or 5.0."),
    (r"[-+]?0\d+", 'A number cannot begin with 0. If this is a name, put it in quotes: "{}".'),
    (r"[-+]?[\d.]+\s*[*/^×]\s*[\d(]", "Arithmetic is not worked out. Write the number, such as 0.25 or 1e6."),
    (r"[-+]?[\d.]+\s*(?![eE][-+]?\d)([^\W\d_]|°)|[$€£¥]", "A number takes no unit or currency sign. Write it alone."),
    (r"(?!true\b|false\b)[^\W\d][^,\]}]*|\.{0,2}[/\\].*", 'Text goes in quotes, as in "{}".'),
]
"""Patterns for the start of the value at which the parser stopped. `{}` stands for what was matched."""


def explain(error: TOMLDecodeError, name: str) -> str:
    lines, bare = error.doc.split("\n"), TEXT_OR_COMMENT.sub(_blanked, error.doc)
    # An unclosed quotation or bracket stops the parser only further on, so step back to where the text broke off.
    stray_quote = re.search("['\"]", bare[: error.pos])
    position = stray_quote.start() if stray_quote else error.pos
    before = bare[:position].rstrip()
    is_unclosed = before.count("[") + before.count("{") > before.count("]") + before.count("}")
    if is_unclosed and "\n" in bare[len(before) : position] and not before.endswith((",", "[", "{")):
        position = len(before)
    row, column = bare.count("\n", 0, position), position - bare.rfind("\n", 0, position) - 1
    cause = _cure(bare.split("\n")[row], column, is_unclosed) or f"{error.msg}."
    if not stray_quote and error.doc[: error.pos][-2:-1] == "\\":
        cause = "In double quotes, a backslash starts an escape. Put this text in single quotes."
    return f"{name}, line {row + 1}, `{_excerpt(lines[row], column)}`: {cause}"


def _blanked(match: re.Match[str]) -> str:
    """Comments become spaces, and quoted text a row of backticks, so that only the structure is left."""
    return re.sub(r"[^\n]", " " if match[0].startswith("#") else "`", match[0])


def _excerpt(line: str, column: int) -> str:
    start = max(column - _SHOWN // 2, 0) if len(line) > _SHOWN else 0
    shown = re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", line[start : start + _SHOWN]).strip(" ")
    return f"{'…' if start else ''}{shown}{'…' if len(line) > start + _SHOWN else ''}"


def _cure(line: str, column: int, in_list: bool) -> str | None:
    if cure := _lookalike(line[column : column + 1], column):
        return cure
    for pattern, cure in _LINE_CURES:
        if re.search(pattern, line[: column + _SHOWN][-10 * _SHOWN :]):
            return cure
    start = max(line.rfind(mark, 0, column) for mark in ("=[{," if in_list else "=")) + 1
    if "=" not in line[:column] and (not in_list or line.startswith("[")):  # it stopped in a key or a section's name
        return None if line.startswith("[") else "A line is key = value, or [section]. Begin a remark with #."
    for pattern, cure in _VALUE_CURES:
        if match := re.match(pattern, line[start:].strip()[:_SHOWN]):
            return cure.format(match[0].strip())
    return None


def _lookalike(character: str, column: int) -> str | None:
    """A character that is invisible, or that only looks like the one that TOML needs."""
    if character.isascii():
        return None
    if character.isspace() or not character.isprintable():
        kind = "a full-width space" if character == "\u3000" else f"an invisible character, U+{ord(character):04X}"
        return f"Column {column + 1} holds {kind}. Delete it, or type a plain space."
    plain = {"−": "-", "–": "-", "、": ","}.get(character, unicodedata.normalize("NFKC", character))
    return f"'{character}' is not the plain {plain} that a study needs. Type it again." if plain.isascii() else None
