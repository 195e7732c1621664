"""Decoding of text in the encodings that editors really save it in."""

from contextlib import suppress

from .errors import InputError

# A table has too few letters to tell one code page from another, so the Western one of Windows is the only choice.
ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")


def decode(data: bytes) -> str:
    """Return the text. A byte that its encoding lacks becomes the replacement character."""
    # Nearly every case is UTF-8, and chardet's models would cost each run a tenth of a second and 34 MB.
    with suppress(UnicodeDecodeError):
        if 0 not in data:
            return data.decode("utf-8-sig")
    import chardet

    encoding = chardet.detect(data, max_bytes=len(data) + 1, include_encodings=ENCODINGS)["encoding"]
    if encoding is None:
        raise InputError("it is not text")
    return data.decode(encoding, errors="replace")
