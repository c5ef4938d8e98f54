"""Our own format: a few tables in engineering units, as a folder or a workbook (docs/tables.md)."""

from placement.readers.own_tables.reading import read_own_tables
from placement.readers.own_tables.storage import is_own_tables
from placement.readers.own_tables.writing import write_grid

__all__ = ["is_own_tables", "read_own_tables", "write_grid"]
