"""Decoding text files, and the names of files, as people and editors really save them."""

import codecs
from contextlib import suppress
from typing import Any

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode(content: bytes, declared: str | None = None) -> str:
    """By the byte-order mark; else UTF-16 if every other byte is zero; else UTF-8, `declared`, or Windows-1252.

    Editors change a file's encoding without changing what it declares, so the declaration comes late.
    """
    marked = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    if marked is None and content[:2].count(0) == 1:
        marked = "utf-16-le" if content[0] else "utf-16-be"
    if marked is not None:
        return content.decode(marked, "replace")
    for name in ("utf-8", declared):
        with suppress(UnicodeError, LookupError):
            if name is not None:
                return content.decode(name)
    return content.decode("cp1252", "replace")


def writable(content: Any) -> Any:
    r"""Text, or lists and dicts of it, fit to be written as UTF-8. A file name's other bytes are spelled as `\xe9`."""
    if isinstance(content, dict):
        return {writable(key): writable(value) for key, value in content.items()}
    if isinstance(content, list):
        return [writable(item) for item in content]
    if not isinstance(content, str):
        return content
    try:
        return content.encode("utf-8", "surrogateescape").decode("utf-8", "backslashreplace")
    except UnicodeEncodeError:  # half a character, which a name on Windows may hold
        return content.encode("utf-8", "backslashreplace").decode("utf-8")
