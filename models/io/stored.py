"""Reading what a user hands us from disk: size limits, encodings and format versions."""

import codecs
import json
import warnings
from pathlib import Path
from typing import Any

from limited_repair._utils.errors import InputError, InputNotice

# UTF-32 comes before UTF-16, because its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SAMPLE_BYTES = 400  # How much of a file's start is examined to recognise UTF-16 without a byte-order mark.
_UTF16_ZERO_SHARE = 0.25  # Half the bytes of ASCII text are zero in UTF-16, and none are in UTF-8. This lies between.
_MAX_JSON_MEGABYTES = 2000  # A JSON file is read whole, so this bounds the memory that a wrong file can take.


def read_bytes(path: Path, max_megabytes: int) -> bytes:
    """Return a file's content. A file that is missing, too large or unreadable raises an `InputError`."""
    if not path.is_file():
        cause = "this is not a file" if path.exists() else "there is no such file"
        raise InputError(f"{path}: {cause}.")

    megabytes = path.stat().st_size / 1e6
    if megabytes > max_megabytes:
        raise InputError(f"{path} has {megabytes:,.0f} MB, and the limit is {max_megabytes:,} MB.")

    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None


def read_text(path: Path, max_megabytes: int) -> str:
    """Return a file's text, in the encoding that `decode` detects."""
    return decode(path, read_bytes(path, max_megabytes))


def decode(path: Path, content: bytes, encoding: str | None = None) -> str:
    """Return ``content`` as text, without a byte-order mark and with every line ending as a newline.

    The encoding is detected unless it is given. ``path`` serves only for messages.
    """
    try:
        if encoding is None:
            text = _decode_by_detection(path, content)
        else:
            text = content.decode(encoding).removeprefix("\ufeff")
    except LookupError:
        raise InputError(f"`encoding` {encoding!r} is not known. Examples are gbk, shift-jis and cp1251.") from None
    except UnicodeError as error:
        first_bad_byte = getattr(error, "start", 0)
        line = content.count(b"\n", 0, first_bad_byte) + 1
        raise InputError(f"{path}, line {line}: this is not text in {encoding}.") from None

    return text.replace("\r\n", "\n").replace("\r", "\n")


def _decode_by_detection(path: Path, content: bytes) -> str:
    """Decode ``content`` as UTF-8, UTF-16 or UTF-32, or else as Windows-1252 with a notice."""
    for encoding in _likely_encodings(content):
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" in text:  # The file is binary, or in another encoding.
            continue

        if encoding == "cp1252":
            notice = f"{path} is not UTF-8, so it is read as Windows-1252. If names look wrong, save it as UTF-8."
            warnings.warn(notice, InputNotice, stacklevel=2)
        return text

    raise InputError(
        f"{path} is not text in UTF-8, UTF-16 or Windows-1252. Save it as UTF-8 or, for records, name its `encoding`."
    )


def _likely_encodings(content: bytes) -> list[str]:
    """Return the encodings to try in turn, judging by a byte-order mark or by the zero bytes at the start."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return [encoding]

    sample = content[:_SAMPLE_BYTES]
    if sample.count(0) <= _UTF16_ZERO_SHARE * len(sample):
        return ["utf-8", "cp1252"]

    # In little-endian UTF-16, the zero is the second byte of each ASCII character.
    zeros_first = sample[0::2].count(0)
    zeros_second = sample[1::2].count(0)
    return ["utf-16-le"] if zeros_second > zeros_first else ["utf-16-be"]


def check_format(path: Path, version: object, newest: int) -> None:
    """Refuse a file unless the format ``version`` that it states is a whole number from 1 to ``newest``."""
    if version is None:
        raise InputError(f"{path} does not give its format version: it needs format = {newest}.")
    if type(version) is not int or version < 1:  # `isinstance` would let true pass for 1.
        raise InputError(f"{path}: the format must be a plain whole number, as in format = {newest}, not {version!r}.")
    if version > newest:
        raise InputError(
            f"{path} has format {version!r}, but this release reads formats up to {newest}. "
            "A newer file needs a newer limited-repair."
        )


def read_json(path: Path, kind: str, newest: int) -> dict[str, Any]:
    """Return the content of a JSON file that this package wrote.

    The file must name this ``kind``, and a format version of at most ``newest``.
    """
    text = read_text(path, _MAX_JSON_MEGABYTES)
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is damaged, or is no {kind}: {error}.") from None

    stated_kind = content.get("kind") if isinstance(content, dict) else None
    if stated_kind != kind:
        if isinstance(stated_kind, str) and stated_kind.startswith("limited-repair "):
            raise InputError(f"{path} is a {stated_kind}, and so is no {kind} for this kind of problem.")
        raise InputError(f"{path} is no {kind}.")
    check_format(path, content.get("format"), newest)
    return dict(content)
