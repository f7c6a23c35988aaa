"""The text of an INP file, made ready for EPANET, and EPANET's complaints traced back to its lines."""

import gzip
import hashlib
import re
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from bayesrel.errors import InputError, first_few, suggestion
from bayesrel.lifeline.network.toolkit import EpanetError, Project
from bayesrel.tables import decode
from bayesrel.tables.sources import Sources

_NODES, _LINKS = ["JUNCTIONS", "RESERVOIRS", "TANKS"], ["PIPES", "PUMPS", "VALVES"]
_OPERATION = ["DEMANDS", "STATUS", "PATTERNS", "CURVES", "CONTROLS", "RULES", "EMITTERS", "LEAKAGE", "TIMES", "OPTIONS"]
HYDRAULIC = [*_NODES, *_LINKS, *_OPERATION]
"""The sections that decide the flow, in an order in which nothing is named before it is defined."""
DRAWN = ["COORDINATES", "VERTICES"]
_UNUSED = ["TITLE", "ENERGY", "QUALITY", "SOURCES", "REACTIONS", "MIXING", "REPORT", "LABELS", "BACKDROP", "ROUGHNESS"]
_KNOWN = [*HYDRAULIC, *DRAWN, "TAGS", *_UNUSED]
_UNUSED_KEYS = {"OPTIONS": ("HYDR", "MAP", "QUAL", "VERI"), "TIMES": ("STATISTIC", "QUAL")}
"""They do not bear on the flow, and some would have EPANET read or write other files."""
_WORD = re.compile(r'"[^"]*"|[^ \t]+')
_LIBRARY = Path(__file__).parent / "library"


class Row(NamedTuple):
    line: int
    words: list[str]


@dataclass(frozen=True)
class Inp:
    name: str
    sections: dict[str, list[Row]]
    aliases: dict[str, str]
    """EPANET's names are 31 bytes at most, so each word that is not plain ASCII goes by a short alias."""

    @classmethod
    def read(cls, file: str, encoding: str | None, sources: Sources) -> "Inp":
        name = sources.path(file).name
        if name.startswith("wntr:"):
            name, text = _shipped(name.removeprefix("wntr:"), sources)
        else:
            text = sources.text(file, encoding, "network.encoding")
        sections = _sections(text)
        words = {word for rows in sections.values() for row in rows for word in row.words}
        awkward = sorted(word for word in words if not word.isascii() or " " in word)
        inp = cls(name, sections, {word: f"~{number:07d}~" for number, word in enumerate(awkward)})
        inp._check_names()
        return inp

    def rows(self, section: str) -> list[Row]:
        return self.sections.get(section, [])

    @property
    def unknown_sections(self) -> list[str]:
        return [f"[{section}]" for section in self.sections if section not in _KNOWN]

    def text(self, sections: list[str]) -> str:
        lines = []
        for section in sections:
            lines += [f"[{section}]", *map(self._line, self.rows(section))]
        return "\n".join([*lines, "[END]", ""])

    def open(self) -> Project:
        try:
            return Project(self.text(HYDRAULIC + DRAWN))
        except EpanetError as error:
            raise InputError(*first_few(self._problems(str(error)))) from None

    def _line(self, row: Row) -> str:
        return " ".join(self.aliases.get(word, word) for word in row.words)

    def _problems(self, report: str) -> list[str]:
        """EPANET follows each error with the line that caused it, but not that line's number."""
        numbers = {self._line(row): row.line for section in HYDRAULIC + DRAWN for row in self.rows(section)}
        lines, problems = [line.strip() for line in report.splitlines()], []
        for line, following in zip(lines, [*lines[1:], ""], strict=True):
            if re.match(r"(Input )?Error (?!200)\d+", line):
                place = f", at line {numbers[following]}" if following in numbers else ""
                complaint = " ".join(line.rstrip(":.").split())
                for word, alias in self.aliases.items():
                    complaint = complaint.replace(alias, word)
                problems.append(f"{self.name} is not a valid EPANET file{place}. {complaint}. Correct it.")
        return problems or [f"{self.name} is not a valid EPANET file. Open it in EPANET, and correct what that lists."]

    def _check_names(self) -> None:
        """The commonest mistakes, in plainer words than EPANET's."""
        nodes, links = ([row for section in group for row in self.rows(section)] for group in (_NODES, _LINKS))
        if not nodes:
            raise InputError(f"{self.name} has no nodes. Is it an EPANET INP file? EPANET exports one from a NET file.")
        problems = []
        for rows in nodes, links:
            seen = set()
            for line, (name, *_) in sorted(rows):
                if name in seen:
                    problems.append(f"{self.name}, line {line}: the name '{name}' is used twice. Rename one.")
                seen.add(name)
        known = {row.words[0] for row in nodes}
        for line, (name, *rest) in links:
            problems += [
                f"{self.name}, line {line}: link '{name}' joins '{end}', which is not a node. Add the node, or correct "
                "the name."
                for end in rest[:2]
                if end not in known
            ]
        problems += [  # EPANET would give such a pipe a length and a diameter of its own choosing
            f"{self.name}, line {line}: pipe '{words[0]}' lacks its ends, length or diameter. Add them."
            for line, words in self.rows("PIPES")
            if len(words) < 5
        ]
        if problems:
            raise InputError(*first_few(problems))


def _shipped(name: str, sources: Sources) -> tuple[str, str]:
    files = {file.name.removesuffix(".inp.gz"): file for file in sorted(_LIBRARY.glob("*.inp.gz"))}
    if name not in files:
        raise InputError(f"network.file: WNTR has no network '{name}'. {suggestion(name, files)}")
    content = gzip.decompress(files[name].read_bytes())
    sources.hashes[f"{name}.inp"] = hashlib.sha256(content).hexdigest()
    return f"{name}.inp", decode(content, name)[0].replace("\r\n", "\n")


def _sections(text: str) -> dict[str, list[Row]]:
    """The rows of each section, without comments."""
    sections, section = defaultdict(list), "TITLE"
    for number, line in enumerate(text.split("\n"), 1):
        words = [word.strip('"') for word in _WORD.findall(line.partition(";")[0].strip())]
        if not words:
            continue
        if header := re.match(r"\[(\w+)\]", words[0].upper()):
            section = f"{header[1]}S" if f"{header[1]}S" in _KNOWN else header[1]
            if section == "END":
                break
        elif not words[0].upper().startswith(_UNUSED_KEYS.get(section, ())):
            sections[section].append(Row(number, words))
    return dict(sections)
