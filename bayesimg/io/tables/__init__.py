"""Tables as people save them."""

from bayesimg.io.tables.files import read_table, write_table

__all__ = ["read_table", "write_table"]
