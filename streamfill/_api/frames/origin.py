"""What a repair keeps, in order to add itself up and to draw itself."""

from typing import NamedTuple

from ..._engine.repairer import Request
from ..._types import Floats, Mask, Name
from .fleets import Unit
from .keys import Keys
from .stream_rows import StreamRows
from .table import Table


class Origin(NamedTuple):
    keys: Keys
    table: Table
    names: list[Name]
    streams: list[StreamRows]
    units: list[Unit]
    requests: list[Request]  # of those
    bands: Floats  # [3, rows, series] the estimates and their ends
    filled: Mask
