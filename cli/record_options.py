"""Options for reading a file of records, which several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Option

# The headings under which ``--help`` lists them.
COLUMNS = "Columns of the records"
FILE_FORMAT = "Format of the records"
WORK_LIST = "Work list"

Asset = Annotated[
    str | None,
    Option(metavar="COL", help="The records' column that names the asset.", rich_help_panel=COLUMNS),
]
Time = Annotated[
    str | None,
    Option(metavar="COL", help="The records' column of dates or times.", rich_help_panel=COLUMNS),
]

Dates = Annotated[
    str | None,
    Option(
        help="How unclear times are spelled: dmy, mdy, a form such as mmyy, fiscal, serial or numbers.",
        rich_help_panel=FILE_FORMAT,
    ),
]
Sheet = Annotated[
    str | None,
    Option(help="The workbook's sheet.  [default: all that have the columns]", rich_help_panel=FILE_FORMAT),
]
Encoding = Annotated[
    str | None,
    Option(help="The file's encoding, such as gbk, if it is not UTF-8.", rich_help_panel=FILE_FORMAT),
]

UnitsFile = Annotated[
    Path | None,
    Option(
        "--units",
        "--records",
        metavar="FILE",
        help="For a work list: the inspection records, or a list of assets and their levels.",
        rich_help_panel=WORK_LIST,
    ),
]
MaxUnseen = Annotated[
    str | None,
    Option(
        metavar="T",
        help='Give no work to assets unseen for longer: periods, a time such as "5 years", or none.  '
        "[default: far longer than the rest]",
        rich_help_panel=WORK_LIST,
    ),
]
On = Annotated[
    str | None,
    Option(metavar="DATE", help="The day of a work list from records.  [default: today]", rich_help_panel=WORK_LIST),
]
