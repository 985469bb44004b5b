"""The latest sample of every channel."""

from typing import NamedTuple

from drivers.frame import FIRST_BAD, Quality
from scada.acquisition.batch import Batch
from scada.site.model import Site


class Latest(NamedTuple):
    time_ns: int
    value: float
    quality: int
    # On the monotonic clock.
    arrived: float


class LiveValues:
    def __init__(self, site: Site) -> None:
        self.latest: dict[str, Latest] = {}
        self._channels = site.channels

    def update(self, batch: Batch, now: float) -> None:
        time_ns = batch.times.item(-1)
        for name, signal in batch.signals.items():
            self.latest[name] = Latest(time_ns, signal.values.item(-1), signal.quality.item(-1), now)

    def age_s(self, name: str, now: float) -> float | None:
        return now - self.latest[name].arrived if name in self.latest else None

    def fresh(self, name: str | None, now: float, *, any_range: bool = False) -> float | None:
        """The value, unless it is bad, stale or has never come. `any_range` looks past the range check."""
        latest = self.latest.get(name or "")
        if latest is None or now - latest.arrived > self._channels[name or ""].stale_s:
            return None
        return (
            latest.value
            if latest.quality < FIRST_BAD or (any_range and latest.quality == Quality.OUT_OF_RANGE)
            else None
        )
