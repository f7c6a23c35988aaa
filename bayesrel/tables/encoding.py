"""Bytes to text."""

import chardet

from bayesrel.errors import InputError

_CURE = 'Save it as UTF-8 ("CSV UTF-8" in Excel).'


def decode(data: bytes, name: str, encoding: str | None = None) -> tuple[str, str]:
    """The text of a file, and its encoding: the stated one, or else the one that chardet detects."""
    encoding = encoding or chardet.detect(data, max_bytes=len(data) + 1)["encoding"]
    if encoding is None:
        raise InputError(f"{name} is damaged or is not text. {_CURE}")
    try:
        return data.decode(encoding), encoding
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
        raise InputError(
            f"{name}, line {line}: the text is not valid {encoding}, so it is damaged or in another encoding. {_CURE}"
        ) from None
    except (LookupError, ValueError):
        raise InputError(
            f"{name}: the encoding '{encoding}' is not known. Give one such as utf-8, cp932 or windows-1252."
        ) from None
