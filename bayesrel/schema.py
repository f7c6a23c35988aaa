"""The base of all settings: frozen, strict about unknown keys, and plain-spoken about mistakes."""

import re
from collections.abc import Iterator
from typing import Annotated, Any, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError
from pydantic_core import ErrorDetails

from bayesrel.errors import InputError, suggestion


class Settings(BaseModel):
    """One section of a study."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True)


def _listed(value: Any) -> list[str]:
    return [str(item) for item in (value if isinstance(value, list | tuple) else [value])]


Names = Annotated[list[str], BeforeValidator(_listed)]
"""One name or a list of names."""


def validate[S: Settings](schema: type[S], raw: dict[str, Any], source: str = "") -> S:
    """Build settings from plain data, or raise one `InputError` that lists every mistake."""
    try:
        return schema.model_validate(raw)
    except ValidationError as error:
        messages: dict[str, str] = {}
        located = [(detail, *_locate(schema, detail["loc"])) for detail in error.errors()]
        for detail, key, section in located:
            others = any(own.startswith(key) for other, own, _ in located if other is not detail)
            if others and detail["type"] in ("float_type", "string_type") and isinstance(detail["input"], list | dict):
                continue  # a number or a text would also do here, but that is not the mistake
            messages.setdefault(key or detail["msg"], _explain(detail, key, section))
        raise InputError(*(f"{source}: {text}" if source else text for text in messages.values())) from None


def _locate(schema: type[Settings], path: tuple[int | str, ...]) -> tuple[str, type[Settings]]:
    """The key as a user writes it, without pydantic's labels for the arms of a union, and its section."""
    key, section, inner, free_keys = "", schema, schema, False
    for part in path:
        if isinstance(part, int):
            key += f"[{part + 1}]"
        elif free_keys:
            key, free_keys = f"{key}.{part}", False
        elif inner is Settings:
            break
        else:
            key, section = f"{key}.{part}", inner
            field = section.model_fields.get(part)
            inner = next(sections(field.annotation), Settings) if field else Settings
            free_keys = field is not None and getattr(field.annotation, "__origin__", None) is dict
    return key.removeprefix("."), section


def sections(annotation: Any) -> Iterator[type[Settings]]:
    if isinstance(annotation, type) and issubclass(annotation, Settings):
        yield annotation
    for argument in get_args(annotation):
        yield from sections(argument)


def _explain(detail: ErrorDetails, key: str, section: type[Settings]) -> str:
    name = str(detail["loc"][-1]) if detail["loc"] else ""
    match detail["type"]:
        case "extra_forbidden":
            return f"'{key}' is not a known key. {suggestion(name, section.model_fields)}"
        case "missing":
            return f"'{key}' is missing. Add it. {section.model_fields[name].description or ''}".strip()
        case "value_error":
            return (f"in '{key}', " if key else "") + str(detail["ctx"]["error"])
        case "model_type" if re.fullmatch(r"[-+.\d]+", str(detail["input"])) and isinstance(detail["input"], str):
            return f"'{key}' is the text {detail['input']!r}. Write the number without quotes."
        case "model_type":
            return f"'{key}' is {detail['input']!r}, but it should be a section. Write [{key}] and its keys below."
        case _:
            return f"'{key}' is {detail['input']!r}, but {detail['msg'].replace('Input', 'it', 1)}."
