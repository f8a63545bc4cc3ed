"""What the layers pass to each other. An intercept is a last column of ones whose λ is zero."""

from .blocks import Blocks
from .rows import Rows, take_rows
from .splits import EachRow, Splits
from .statistics import Statistics

__all__ = ["Blocks", "Data", "EachRow", "Rows", "Splits", "Statistics", "take_rows"]

Data = Rows | Blocks
