"""Measurements that are not races. Each ``run(data)`` yields a table's rows."""

from typing import Any, TypeAlias

#: From a column's heading to a value.
Row: TypeAlias = dict[str, Any]
