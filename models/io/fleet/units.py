"""A file with the present state of a fleet's units: a work list's columns, and one that names each unit's group."""

from limited_repair._utils.errors import InputError, suggestion
from limited_repair.models.fleet import Fleet
from limited_repair.models.io.tables import Row, TableFile, TextTable, folded
from limited_repair.models.io.work_list import COLUMNS, OddRow, Units, gathered, read_units

GROUP = "group"


def read_fleet_units(file: TableFile, fleet: Fleet) -> list[Units]:
    """Each group's units. A group goes by its name, or by its number from 1."""
    tables = file.with_columns((*COLUMNS, GROUP))
    if not tables:
        raise InputError(file.missing_column((*COLUMNS, GROUP)))
    names = [folded(group.name) for group in fleet.groups]
    numbers = {str(index + 1): index for index in range(len(names))}
    numbers |= {name: index for index, name in enumerate(names) if names.count(name) == 1}
    own_tables, odd = [list[TextTable]() for _ in names], list[OddRow]()
    for table in tables:
        rows, column, asset = [list[Row]() for _ in names], table.position(GROUP), table.position("asset")
        for line, cells in table.rows:
            if (name := folded(cells[column])) in numbers:
                rows[numbers[name]].append((line, cells))
            elif cells != table.header:
                hint = "Several have that name, so give its number." if name in names else suggestion(name, numbers)
                odd.append(OddRow(line, cells[asset], f"{cells[column]!r} does not name one group. {hint}"))
        for found, own in zip(own_tables, rows, strict=True):
            found += [table._replace(rows=iter(own))] if own else []
    odd += [OddRow(line, "", cause) for line, cause in file.faults]
    file.faults.clear()  # Or every group would list them again.
    first, *others = (
        read_units(file, own, group.model) if own else gathered([], lambda key: None, [])
        for own, group in zip(own_tables, fleet.groups, strict=True)
    )
    return [first._replace(odd_rows=sorted(first.odd_rows + odd)), *others]
