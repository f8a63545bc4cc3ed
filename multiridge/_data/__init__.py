"""What the layers pass to each other. An intercept is a last column of ones whose λ is zero."""

from .blocks import Blocks
from .rows import Rows
from .splits import EachRow, RowSet, Splits, as_index
from .statistics import Statistics

__all__ = ["Blocks", "Data", "EachRow", "RowSet", "Rows", "Splits", "Statistics", "as_index"]

Data = Rows | Blocks
