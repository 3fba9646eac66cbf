"""Bytes as text."""

import charset_normalizer

_UNICODE = ["utf_8", "utf_16", "utf_32", "utf_16_le", "utf_16_be"]
# The library's own bound suits prose. This one passes tables, and still refuses binary files.
_MOST_NOISE = 2.0


def decode(content: bytes, encoding: str | None = None) -> tuple[str, str] | None:
    """The text and its encoding: Unicode, or else `encoding` or Windows-1252. None if neither."""
    readings = charset_normalizer.from_bytes(
        content,
        cp_isolation=[*_UNICODE, encoding or "cp1252"],
        threshold=_MOST_NOISE,
        preemptive_behaviour=False,
    )
    # They are ranked by how much they resemble prose, but valid UTF-8 is never an accident.
    reading = min(readings, key=lambda reading: reading.encoding != "utf_8", default=None)
    return None if reading is None else (str(reading), reading.encoding)
