"""Writes docs/study.md from the settings' own descriptions: `make reference`."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from pydantic.fields import FieldInfo

from bayesrel.inference.priors import Prior
from bayesrel.inference.settings import BaseStudy, Sampling
from bayesrel.probability.distribution import Distribution
from bayesrel.settings.schema import Settings, sections
from bayesrel.study.analyses import KINDS, analysis_of
from bayesrel.tables import TableFormat

PAGE = Path(__file__).parents[1] / "docs/study.md"
SHARED = {Distribution: "Distributions", Sampling: "Sampling"}
INTRODUCTION = """# Study reference

A study is a TOML file. Paths in it are relative to it, and an unknown key is an error. `--set KEY=VALUE` replaces one
key for one run, as in `--set forecast.horizon=30`; a number in the key picks an entry of a list, counting from 1.
Sections that name a table also take the [keys that describe its file](tables.md). `make reference` writes this page.
"""


def choices(annotation: Any) -> list[str]:
    if get_origin(annotation) is Literal:
        return [f"`{json.dumps(choice)}`" for choice in get_args(annotation)]
    return [choice for argument in get_args(annotation) for choice in choices(argument)]


def row(name: str, field: FieldInfo) -> str:
    default = (
        "required"
        if field.is_required()
        else ""
        if field.default in (None, "", [], {})
        else f"`{json.dumps(field.default)}`"
    )
    options = choices(field.annotation)
    meaning = " ".join((field.description or "").split()) + (
        f" One of {', '.join(options)}." if len(options) > 1 else ""
    )
    return f"| `{name}` | {default} | {meaning} |"


def inherited_keys(schema: type[Settings]) -> set[str]:
    """The keys that describe a file or a distribution are listed once, unless a section gives one its own meaning."""
    keys = set(TableFormat.model_fields) if issubclass(schema, TableFormat) else set()
    if issubclass(schema, Distribution) and schema is not Distribution:
        shared = Distribution.model_fields
        keys |= {key for key in shared if schema.model_fields[key].description == shared[key].description}
    return keys


def tables(schema: type[Settings], heading: str, path: str, seen: dict[type, str]) -> Iterator[str]:
    inherited = inherited_keys(schema)
    common, rows, inner = BaseStudy.model_fields if issubclass(schema, BaseStudy) else {}, [], []
    for name, field in schema.model_fields.items():
        section = next(sections(field.annotation), None)
        if name in inherited or name == "kind" or (schema is not BaseStudy and name in common):
            continue
        if section is None:
            rows.append(row(name, field))
        elif section in seen:
            rows.append(f"| `{name}` | | {' '.join((field.description or '').split())} Keys as in {seen[section]}. |")
        else:
            brackets = "[[{}]]" if get_origin(field.annotation) is list else "[{}]"
            seen[section] = f"`{brackets.format(path + name)}`"
            if float in get_args(field.annotation):  # a number will do in place of the section
                rows.append(row(name, field))
            inner.append((section, f"### {seen[section]}", f"{path}{name}."))
    if issubclass(schema, Distribution) and schema is not Distribution:
        heading += "\n\nIt also takes the keys of [Distributions](#distributions)."
    yield "\n".join([heading, "", "| Key | Default | Meaning |", "|---|---|---|", *rows, ""])
    for section, title, prefix in inner:
        yield from tables(section, title, prefix, seen)


def page() -> str:
    parts = [INTRODUCTION]
    links = {schema: f"[{title}](#{title.lower()})" for schema, title in SHARED.items()}
    links[Prior] = links[Distribution]
    parts += tables(BaseStudy, "## Every study", "", dict(links))
    for kind in KINDS:
        parts += tables(analysis_of(kind).FIT.STUDY, f'## `kind = "{kind}"`', "", dict(links))
    for schema, title in SHARED.items():
        parts += tables(schema, f"## {title}", "", {})
    return "\n".join(parts)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
