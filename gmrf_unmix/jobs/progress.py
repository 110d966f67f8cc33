"""The share of an image that is solved, counting the tiles that are under way."""

import threading
from collections.abc import Callable

from gmrf_unmix.unmixing.tiles import Tile

Advance = Callable[[float], None]
_LEAST_STEP = 0.02  # of a tile


class TileProgress:
    """Tells `advance` of every gain. Threads may share one."""

    def __init__(self, tiles: int, advance: Advance) -> None:
        self._tiles, self._advance = tiles, advance
        self._finished = 0
        self._under_way: dict[Tile, float] = {}
        self._lock = threading.Lock()

    def reached(self, tile: Tile, share: float) -> None:
        with self._lock:
            if share >= self._under_way.get(tile, 0) + _LEAST_STEP:
                self._under_way[tile] = min(share, 1)
                self._tell()

    def finished(self, tile: Tile) -> None:
        with self._lock:
            self._under_way.pop(tile, None)
            self._finished += 1
            self._tell()

    def _tell(self) -> None:
        self._advance((self._finished + sum(self._under_way.values())) / self._tiles)
