"""A file with the present state of a fleet's units: a work list's columns, and one that names each unit's group."""

from limited_repair._utils.errors import InputError, suggestion
from limited_repair.models.fleet import Fleet
from limited_repair.models.io.tables import Row, TableFile, TextTable, folded
from limited_repair.models.io.work_list import COLUMNS, OddRow, Units, gathered, read_units

GROUP = "group"
"""The column that gives each unit's group, by its name or by its number from 1."""


def read_fleet_units(file: TableFile, fleet: Fleet) -> list[Units]:
    """Return the units of each of the fleet's groups. Rows that belong to no group are odd rows of the first."""
    required = (*COLUMNS, GROUP)
    tables = file.with_columns(required)
    if not tables:
        raise InputError(file.missing_column(required))

    tables_by_group, stray_rows = _split_by_group(tables, fleet)
    stray_rows += [OddRow(line, "", cause) for line, cause in file.faults]
    file.faults.clear()  # Or every group would list them again.

    units_by_group = []
    for group, group_tables in zip(fleet.groups, tables_by_group, strict=True):
        if group_tables:
            units = read_units(file, group_tables, group.model)
        else:
            units = gathered(rows=[], state=lambda key: None, odd_rows=[])
        units_by_group.append(units)

    first = units_by_group[0]
    units_by_group[0] = first._replace(odd_rows=sorted(first.odd_rows + stray_rows))
    return units_by_group


def _split_by_group(tables: list[TextTable], fleet: Fleet) -> tuple[list[list[TextTable]], list[OddRow]]:
    """Return, for each group, the tables with only its rows. Also return the rows that do not name one group."""
    group_names = [folded(group.name) for group in fleet.groups]
    index_of_label = _group_labels(group_names)

    tables_by_group: list[list[TextTable]] = [[] for _ in fleet.groups]
    stray_rows = []
    for table in tables:
        group_column = table.position(GROUP)
        asset_column = table.position("asset")

        rows_by_group: list[list[Row]] = [[] for _ in fleet.groups]
        for line, cells in table.rows:
            label = folded(cells[group_column])
            if label in index_of_label:
                rows_by_group[index_of_label[label]].append((line, cells))
            elif cells != table.header:
                if label in group_names:
                    hint = "Several have that name, so give its number."
                else:
                    hint = suggestion(label, index_of_label)
                cause = f"{cells[group_column]!r} does not name one group. {hint}"
                stray_rows.append(OddRow(line, cells[asset_column], cause))

        for index, rows in enumerate(rows_by_group):
            if rows:
                tables_by_group[index].append(table._replace(rows=iter(rows)))
    return tables_by_group, stray_rows


def _group_labels(group_names: list[str]) -> dict[str, int]:
    """Return each group's index by what may stand for it: its number from 1, and its name if no other group has it."""
    index_of_label = {str(index + 1): index for index in range(len(group_names))}
    for index, name in enumerate(group_names):
        if group_names.count(name) == 1:
            index_of_label[name] = index
    return index_of_label
