"""The commands, study keys and Python names that the manual shows, which `tests/fixtures/interface.txt` lists."""

import inspect
from dataclasses import fields, is_dataclass
from pathlib import Path

import typer

import bayesrel
from bayesrel.cli import app
from bayesrel.settings.schema import sections
from bayesrel.study.analyses import KINDS, analysis_of

ROOT = Path(__file__).parents[1]


def python_names(thing, name, seen):
    """With their arguments; and so on for the package's own classes that they return."""
    if inspect.isfunction(thing):
        thing = inspect.unwrap(thing)
        for place, argument in enumerate(inspect.signature(thing).parameters.values()):
            if argument.name != "self":
                yield f"{name}({argument.name}{f' at {place}' * (argument.kind == argument.POSITIONAL_OR_KEYWORD)})"
        returned = thing.__annotations__.get("return")
        returned = thing.__globals__.get(returned) if isinstance(returned, str) else returned
        if getattr(returned, "__module__", "").startswith("bayesrel") and returned not in seen:
            seen.add(returned)
            yield from python_names(returned, f"{name}()", seen)
    elif inspect.isclass(thing) and not issubclass(thing, Exception):
        made = ["__init__"] * (name in bayesrel.__all__)
        for member in {*made, *dir(thing), *(field.name for field in (fields(thing) if is_dataclass(thing) else ()))}:
            if member in made or not member.startswith("_"):
                yield from python_names(getattr(thing, member, None), f"{name}.{member}", seen)
    yield name


def study_keys(schema, name):
    for key, field in schema.model_fields.items():
        yield f"{name} {key}"
        for section in set(sections(field.annotation)):
            yield from study_keys(section, f"{name} {key}")


def interface():
    seen = set()
    lines = {line for name in bayesrel.__all__ for line in python_names(getattr(bayesrel, name), name, seen)}
    for name, command in typer.main.get_command(app).commands.items():
        lines |= {f"bayesrel {name} {flag}" for argument in command.params for flag in argument.opts}
    for kind in KINDS:
        lines |= set(study_keys(analysis_of(kind).FIT.STUDY, f"kind={kind}"))
    return lines


def test_what_the_manual_shows_still_exists():
    declared = set((ROOT / "tests/fixtures/interface.txt").read_text(encoding="utf-8").splitlines())
    assert declared - interface() == set(), "if users gain by losing these, give the upgrade step in CHANGELOG.md"


def test_the_public_names_are_documented():
    page = (ROOT / "docs/python.md").read_text(encoding="utf-8")
    assert [name for name in bayesrel.__all__ if f"`{name}`" not in page] == []
