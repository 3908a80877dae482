"""The numbers that Stan and C++ know by name: codes of families, and columns of tables."""

import re
from functools import cache

from hsmm_stan.toolchain.sources import SHIPPED


@cache
def _numbers(file: str) -> dict[str, int]:
    text = (SHIPPED / "functions" / file).read_text(encoding="utf-8")
    return {name: int(number) for name, number in re.findall(r"int (\w+)\(\) \{ return (\d+); \}", text)}


def code(name: str) -> int:
    return _numbers("codes.stan")[name]


def row(table: str, **columns: float) -> list[float]:
    """Return values by the names of their columns, in the order that the table has them."""
    return [columns[name] for name in sorted(columns, key=lambda name: _numbers("columns.stan")[f"{table}_{name}"])]
