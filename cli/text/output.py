"""Printing and writing results: messages, tables, numbers, JSON and CSV.

Users' text is always shown as it is, and never interpreted.
"""

import csv
import dataclasses
import io
import json
import math
import re
import shlex
import shutil
import sys
import textwrap
import warnings
from collections.abc import Iterable, Mapping, Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from pathlib import Path
from typing import Any, Literal, TextIO

from limited_repair._utils.atomic import write_atomically
from limited_repair._utils.errors import InputNotice

FORMAT = 1
"""The version of all that ``--json`` prints."""

_PIPE_WIDTH = 160  # The width that a table may take when the output goes to no terminal.
_COLUMN_GAP = 3  # The space that rich leaves between a table's columns.

# An amount is written without an exponent if its size lies between these.
_SMALLEST_PLAIN_AMOUNT = 1e-4
_LARGEST_PLAIN_AMOUNT = 1e15

_JSON_SCALARS = frozenset((str, int, float, bool, type(None)))
_FORMULA_STARTS = ("=", "+", "-", "@")  # A spreadsheet runs text that starts so as a formula.
_MARKED_ARGUMENT = r"`(?P<name>\w+)(?:=(?P<value>[^`]+))?`"  # Such as `speed_up` or `dates="dmy"`.

seen_warnings: list[str] = []
"""The warnings of the running command, each once."""
flags: dict[str, str] = {}
"""The running command's flags, by the name of the Python argument that each stands for."""


# Messages.


def with_flags(message: str) -> str:
    """Return a message from the library with each argument that it marks in backticks turned into this command's flag.

    So `dates="dmy"` becomes --dates dmy. An argument for which the command has no flag stays as it is.
    """

    def as_flag(mark: re.Match[str]) -> str:
        if mark["name"] not in flags:
            return mark[0]
        flag = flags[mark["name"]]
        if mark["value"] in (None, "True"):
            return flag
        bare_value = mark["value"].strip('["]')
        return f"{flag} {shlex.quote(bare_value)}"

    return re.sub(_MARKED_ARGUMENT, as_flag, message)


def collect_warnings() -> None:
    """From here on, show each warning once as a plain note, and keep it in `seen_warnings` for JSON and reports."""

    def show(message: Warning | str, *where: Any, **more: Any) -> None:
        text = with_flags(str(message))
        if text not in seen_warnings:
            seen_warnings.append(text)
            remark(f"Note: {text}")

    seen_warnings.clear()
    warnings.simplefilter("always", InputNotice)  # These are part of the result, whatever Python's settings.
    warnings.showwarning = show


def notice(message: str) -> None:
    """Tell the user something now, and in the JSON's warnings."""
    warnings.warn(message, InputNotice, stacklevel=2)


def say(*lines: str) -> None:
    """Print lines of a result, on standard output."""
    _write_lines(sys.stdout, lines)


def remark(text: str) -> None:
    """Print a line that is no part of the result, on standard error."""
    _write_lines(sys.stderr, [text])


def visible(text: str) -> str:
    """Return the text with its control characters spelled out as Python escapes, so that it cannot steer a terminal."""
    pieces = []
    for character in text:
        if character.isprintable() or character == "\N{NO-BREAK SPACE}":
            pieces.append(character)
        else:
            pieces.append(repr(character)[1:-1])  # Without the quotes.
    return "".join(pieces)


def _write_lines(stream: TextIO, lines: Iterable[str]) -> None:
    """Print lines, made `visible`. A terminal would break a long one even inside a number, so it is wrapped here."""
    shown = [visible(line) for line in lines]
    width = _terminal_width(stream)
    if width:
        shown = [textwrap.fill(line, width, break_long_words=False, break_on_hyphens=False) for line in shown]
    _write(stream, "\n".join(shown))


def _write(stream: TextIO, text: str) -> None:
    """Print text at once, with an escape for each character that the stream's encoding lacks."""
    encoding = stream.encoding or "utf-8"
    encodable = text.encode(encoding, "backslashreplace").decode(encoding)
    print(encodable, file=stream, flush=True)


def _terminal_width(stream: TextIO) -> int | None:
    """Return the terminal's width in columns, or None if the stream goes to no terminal."""
    return shutil.get_terminal_size().columns if stream.isatty() else None


# Tables.


def table(headers: Sequence[str], rows: Iterable[Sequence[str]], numbers: Iterable[int] = ()) -> None:
    """Print a table, in which the columns with the indices ``numbers`` are aligned on the right.

    Where a terminal is too narrow even for wrapped cells, each row is printed as a list instead.
    """
    shown_headers = [visible(header) for header in headers]
    shown_rows = []
    for row in rows:
        shown_rows.append([visible(cell) for cell in row])

    terminal_width = _terminal_width(sys.stdout)
    gaps = _COLUMN_GAP * (len(headers) - 1)
    room = (terminal_width or _PIPE_WIDTH) - gaps
    widths = _column_widths([shown_headers, *shown_rows], room)

    if terminal_width and sum(widths) > room:
        _print_as_lists(shown_headers, shown_rows)
    else:
        _print_as_grid(shown_headers, shown_rows, widths, right_aligned=set(numbers))


def _column_widths(rows: list[list[str]], room: int) -> list[int]:
    """Return a width for each column. The widest are narrowed until all fit in ``room``, or until none can be.

    No column becomes narrower than its longest word or number.
    """
    from rich.cells import cell_len

    widths = []
    least_widths = []
    for column in zip(*rows, strict=True):
        words = " ".join(column).split()
        longest_word = max((cell_len(word) for word in words), default=1)
        longest_cell = max(cell_len(cell) for cell in column)
        least_widths.append(longest_word)
        widths.append(max(min(longest_cell, room), longest_word))

    while sum(widths) > room:
        can_shrink = [index for index, width in enumerate(widths) if width > least_widths[index]]
        if not can_shrink:
            break
        widest = max(can_shrink, key=lambda index: widths[index])
        widths[widest] -= 1
    return widths


def _print_as_lists(headers: list[str], rows: list[list[str]]) -> None:
    """Print each row as a paragraph, with a line "header: cell" for each cell that is not empty."""
    for row in rows:
        lines = []
        for header, cell in zip(headers, row, strict=True):
            if cell:
                lines.append(f"{header}: {cell}" if header else cell)
        say("", *lines)
    say("")


def _print_as_grid(headers: list[str], rows: list[list[str]], widths: list[int], right_aligned: set[int]) -> None:
    """Print the rows in columns of these widths, between blank lines. A cell that is too long is wrapped."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    # Cells go in as Text, since rich would read a plain string as markup.
    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for index, header in enumerate(headers):
        justify: Literal["left", "right"] = "right" if index in right_aligned else "left"
        grid.add_column(Text(header), justify=justify, overflow="fold", width=widths[index])
    for row in rows:
        cells = [Text(cell) for cell in row]
        grid.add_row(*cells)

    table_width = sum(widths) + _COLUMN_GAP * (len(headers) - 1)
    console = Console(width=table_width + 2, height=len(rows) + 1)  # With a margin, so that rich narrows nothing.
    with console.capture() as capture:
        console.print(grid)
    lines = [line.rstrip() for line in capture.get().splitlines()]
    _write(sys.stdout, "\n" + "\n".join(lines) + "\n")


# Numbers.


def without_negative_zero(value: float) -> float:
    """Return ``value``, but 0.0 in place of -0.0, which would be printed with its sign."""
    return value + 0


def leading_exponent(value: float) -> int:
    """Return the power of ten of a non-zero number's first digit: 2 for 345, and -2 for 0.06."""
    return math.floor(math.log10(abs(value)))


def amount(value: float, digits: int = 6) -> str:
    """Write a number to ``digits`` significant digits, with commas and no exponent unless it is tiny or huge.

    Without an exponent, every digit before the point is kept.
    """
    if not _SMALLEST_PLAIN_AMOUNT <= abs(value) < _LARGEST_PLAIN_AMOUNT:
        return f"{without_negative_zero(value):.{digits}g}"
    decimals = max(digits - 1 - leading_exponent(value), 0)
    return f"{value:,.{decimals}f}"


def span(interval: tuple[float, float], digits: int = 6) -> str:
    """Write an interval as "low to high"."""
    return f"{amount(interval[0], digits)} to {amount(interval[1], digits)}"


def proven(bounds: tuple[float, float], digits: int = 6) -> str:
    """Write proven bounds as "low to high". They are rounded outwards, so that what is shown is proven too."""
    low, high = bounds
    rounded_down = Context(digits, ROUND_FLOOR).create_decimal(low)
    rounded_up = Context(digits, ROUND_CEILING).create_decimal(high)
    return span((float(rounded_down), float(rounded_up)), digits)


def percent(share: float | None, decimals: int = 3) -> str:
    """Write a share such as 0.25 as a percentage, and None as a dash."""
    if share is None:
        return "-"
    percentage = without_negative_zero(round(100 * share, decimals))
    return f"{percentage:.{decimals}f}%"


def percent_range(low: float, high: float, decimals: int = 2) -> str:
    """Write two shares as a range of percentages. They are rounded outwards, so that the range shown holds too."""
    steps_per_whole = 10 ** (decimals + 2)  # A step is the last digit that is shown.
    # The inner rounding keeps an error in the last bits from widening the range by a whole step.
    low_steps = math.floor(round(low * steps_per_whole, 4))
    high_steps = math.ceil(round(high * steps_per_whole, 4))
    return f"{percent(low_steps / steps_per_whole, decimals)} to {percent(high_steps / steps_per_whole, decimals)}"


def score(value: float | None) -> str:
    """Write a normalised score to three decimals, and None as a dash."""
    if value is None:
        return "-"
    return f"{without_negative_zero(round(value, 3)):.3f}"


# JSON and CSV.


def json_text(content: Mapping[str, Any]) -> str:
    """Return a command's result as JSON, with the version of the format and the command's warnings added."""
    document = {"format": FORMAT, **content, "warnings": seen_warnings}
    return json.dumps(_json_value(document))


def print_json(content: Mapping[str, Any]) -> None:
    """Print `json_text` on standard output."""
    print(json_text(content))


def _json_value(value: Any) -> Any:
    """Return ``value`` in the types that JSON has.

    Dataclasses and named tuples become dictionaries, arrays and tuples become lists, and paths become strings. An
    infinity or a NaN becomes None.
    """
    if isinstance(value, float) and not math.isfinite(value):
        return None
    if type(value) in _JSON_SCALARS:  # Most values are, so this comes early.
        return value

    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return {field.name: _json_value(getattr(value, field.name)) for field in dataclasses.fields(value)}
    if hasattr(value, "_asdict"):  # A named tuple.
        return {name: _json_value(item) for name, item in zip(value._fields, value, strict=True)}
    if hasattr(value, "tolist"):  # One of NumPy's arrays or numbers.
        return _json_value(value.tolist())
    if isinstance(value, Mapping):
        return {key: _json_value(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_json_value(item) for item in value]
    if isinstance(value, Path):
        return str(value)
    return value


def write_csv(path: Path, rows: Sequence[Mapping[str, object]], force: bool, header: Sequence[str] = ()) -> None:
    """Write dictionaries as a CSV file, as `write_rows` does. The default ``header`` is the first row's keys."""
    write_rows(path, header or list(rows[0]), (row.values() for row in rows), force)


def write_rows(path: Path, header: Sequence[str], rows: Iterable[Iterable[object]], force: bool) -> None:
    """Write a CSV file, and say so. An existing file is replaced only with ``force``."""
    text = io.StringIO()
    writer = csv.writer(text)
    for row in (header, *rows):
        writer.writerow([_spreadsheet_safe(value) for value in row])
    write_atomically(path, text.getvalue(), overwrite=force)
    remark(f"Wrote {path}")


def _spreadsheet_safe(value: object) -> object:
    """Return a cell's value, with an apostrophe before any text that a spreadsheet would run as a formula."""
    if isinstance(value, str) and value.lstrip().startswith(_FORMULA_STARTS):
        return f"'{value}"
    return value
