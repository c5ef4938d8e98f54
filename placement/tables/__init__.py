"""Files as people save them: the one reader of tables, text and JSON, and the safe writers."""

from placement.tables.files import load_json, parse_json, read_bytes, read_text
from placement.tables.headings import heading_key
from placement.tables.reading import read_table
from placement.tables.safe_text import terminal_text
from placement.tables.spelling import check_spelling
from placement.tables.table import Row, Table
from placement.tables.workbook import Workbook, is_workbook
from placement.tables.writing import (
    check_output,
    csv_text,
    write_bytes,
    write_table,
    write_text,
    write_workbook,
)

__all__ = [
    "Row",
    "Table",
    "Workbook",
    "check_output",
    "check_spelling",
    "csv_text",
    "heading_key",
    "is_workbook",
    "load_json",
    "parse_json",
    "read_bytes",
    "read_table",
    "read_text",
    "terminal_text",
    "write_bytes",
    "write_table",
    "write_text",
    "write_workbook",
]
