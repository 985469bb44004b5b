"""The present state as users see it. Ages go on growing if acquisition stops sending snapshots."""

import json
import math
import time
from typing import Any

from drivers.frame import Quality
from scada.site.model import Site
from scada.times import iso
from scada.web.link import Link

_SILENT_S = 3.0
_REUSE_S = 0.1


class Present:
    def __init__(self, site: Site, link: Link | None) -> None:
        self._site = site
        self._link = link
        self._texts: dict[bool, tuple[float, str]] = {}

    def _silence_s(self) -> float:
        return time.monotonic() - self._link.snapshot["at"] if self._link else 0.0

    def live(self) -> dict[str, dict[str, Any]]:
        """A channel that has never given a sample is left out."""
        values, now = {}, time.monotonic()
        for name, (time_ns, value, code, arrived) in (self._link.snapshot["live"] if self._link else {}).items():
            quality, stale = Quality(code), now - arrived > self._site.channels[name].stale_s
            bad = quality.level == "bad" or not math.isfinite(value)
            values[name] = {
                "time": iso(time_ns),
                "value": None if bad else value,
                "quality": "bad" if bad else "uncertain" if stale else quality.level,
                "reason": "stale" if stale else quality.reason,
                "age_s": round(now - arrived, 2),
                "stale": stale,
            }
        return values

    def alarms(self) -> list[dict[str, Any]]:
        return list(self._link.snapshot["alarms"]) if self._link else []

    def brakes(self) -> dict[str, dict[str, Any]]:
        if self._link is None:
            unknown = {"state": "unknown", "requested": False, "confirmed": None, "latched": False, "age_s": None}
            more = {"causes": [], "reasons": [], "locked": False, "blockers": []}
            return dict.fromkeys(self._site.file.turbines, unknown | more)
        return {name: self._aged(brake, "unknown", "disabled") for name, brake in self._link.snapshot["brakes"].items()}

    def health(self) -> dict[str, Any]:
        if self._link is None:
            return {"status": "ok", "devices": {}, "store": {"state": "ok"}}
        health = dict(self._link.snapshot["health"])
        health["devices"] = {
            name: self._aged(each, "stale", "asleep", "down") for name, each in health["devices"].items()
        }
        if self._silence_s() > _SILENT_S:
            health |= {"status": "degraded", "error": f"acquisition has been silent for {self._silence_s():.0f} s"}
        return health

    def stream_text(self, with_status: bool) -> str:
        """Built once for all viewers."""
        made_at, text = self._texts.get(with_status, (-math.inf, ""))
        if time.monotonic() - made_at > _REUSE_S:
            message: dict[str, Any] = self.live()
            if with_status:
                status = {"alarms": self.alarms(), "brakes": self.brakes(), "health": self.health()}
                message = {"time": iso(time.time_ns()), "live": message, **status}
            text = json.dumps(message, separators=(",", ":"))
            self._texts[with_status] = time.monotonic(), text
        return text

    def _aged(self, item: dict[str, Any], silent_state: str, *lasting_states: str) -> dict[str, Any]:
        silence = self._silence_s()
        aged = item | {"age_s": None if item["age_s"] is None else round(item["age_s"] + silence, 2)}
        if silence > _SILENT_S and item["state"] not in lasting_states:
            aged |= {"state": silent_state} | ({"confirmed": None} if "confirmed" in item else {})
        return aged
