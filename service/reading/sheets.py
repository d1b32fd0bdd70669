"""Picks the tables of data out of a file's sheets, archived files and notes."""

import numpy as np

from service.reading.grid import Grid
from service.reading.layout import Table, find_table
from service.reading.options import FileError, NoTableError, Options, quote
from service.reading.stacks import split_stack


def data_tables(grids: list[Grid], options: Options) -> list[Table]:
    """At least one. With `sheet`, exactly one."""
    stacks = [split_stack(grid) for grid in grids]
    grids = [stack[0] for stack in stacks]
    if options.sheet is not None:
        every = [grid for stack in stacks for grid in stack]
        grids = [grid for grid in every if grid.name.lower() == options.sheet.lower()][:1]
        if not grids:
            names = [grid.name for grid in every if grid.name]
            raise FileError(f"The file has no sheet {quote(options.sheet)}.", "sheet", names)
    if len(grids) == 1:
        return [find_table(grids[0], options)]
    tables = []
    tallest = max((grid.height for grid in grids), default=0)
    for grid in grids:
        try:
            tables.append(find_table(grid, options))
        except FileError as error:
            if 2 * grid.height > tallest and not isinstance(error, NoTableError):
                raise error.about(grid.name) from None
    if not tables:
        raise NoTableError("The file has no table of prices or returns.")
    return tables


def one_table(tables: list[Table], options: Options) -> Table:
    # A sheet of notes has a number or two, and perhaps the date of the export.
    for least in (2, 4):
        tables = [table for table in tables if rows_with_numbers(table) >= least] or tables
    longest = max(len(table.row_numbers) for table in tables)
    tables = [t for t in tables if t.date_columns or 2 * len(t.row_numbers) > longest]
    tables = [table for table in tables if options.column in table.names] or tables
    if len(tables) > 1:
        cause = "The file holds several tables. To read each as a series, use `symbols=*`."
        raise FileError(cause, "sheet", [table.grid.name for table in tables])
    return tables[0]


def rows_with_numbers(table: Table) -> int:
    return int(np.any([numerals.valid for numerals in table.numerals.values()], axis=0).sum())
