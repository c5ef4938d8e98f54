"""The stated limits of what is read. They leave room for a grid of a million buses."""

MAX_FILE_BYTES = 2_000_000_000  # also of a workbook once unpacked
MAX_ROWS = 10_000_000
MAX_COLUMNS = 100_000
MAX_CELLS = 200_000_000  # rows times columns, empty cells included
MAX_TITLE_ROWS = 100  # above the header
MAX_JSON_DEPTH = 100
MAX_WORKBOOK_PARTS = 10_000
MAX_WORKBOOK_EXPANSION = 100  # real workbooks unpack to 5 to 30 times their size
