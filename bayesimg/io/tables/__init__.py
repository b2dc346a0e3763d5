"""Tables as people save them."""

from bayesimg.io.tables.files import read_table, read_with_copy, write_table

__all__ = ["read_table", "read_with_copy", "write_table"]
