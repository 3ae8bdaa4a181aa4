"""Tables as people, spreadsheets and statistical programs save them."""

from meanfield.files.tables.reading import frame_table, read_table
from meanfield.files.tables.table import Table, is_total, words_in

__all__ = ["Table", "frame_table", "is_total", "read_table", "words_in"]
