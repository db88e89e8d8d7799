"""Share query results under a contract, and prove later that both sides still keep the evidence.

Start with `Party`. What its methods return is in `por.results`.
"""

from . import results
from ._frames.streams import ArrowStream
from ._program.arguments import Data, Key, KeyColumns, Places, Value
from .errors import Error, PorNote, PorWarning, Refused, Unavailable, UsageError
from .party import Party

__all__ = [
    "ArrowStream",
    "Data",
    "Error",
    "Key",
    "KeyColumns",
    "Party",
    "Places",
    "PorNote",
    "PorWarning",
    "Refused",
    "Unavailable",
    "UsageError",
    "Value",
    "results",
]
