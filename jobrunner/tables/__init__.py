"""Users' tables of numbers under headings, as spreadsheets, editors and scripts leave them."""

from jobrunner.tables.reading import NoHeadingsError, read_table
from jobrunner.tables.table import Table

__all__ = ["NoHeadingsError", "Table", "read_table"]
