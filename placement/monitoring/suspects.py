"""From the tests of single snapshots to a verdict on each sensor, with false alarms held to a stated rate."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from statistics import NormalDist
from typing import Any

import numpy as np

from placement.arrays import Floats
from placement.compiled import Records, record_type
from placement.monitoring.channels import Channels
from placement.monitoring.readings import Sensor
from placement.monitoring.slots import V2

# A channel blamed in a snapshot, with its value and error in pu.
ALARM = record_type("residual error value", time=np.int64, channel=np.int64)

CHECKED_REDUNDANCY = 0.5 - 1e-6  # two equal readings of one thing check each other, round-off or not


@dataclass(frozen=True, slots=True, kw_only=True)
class Suspect:
    """A reading or forecast that the others contradict. The figures are those of its worst snapshot."""

    sensor: Sensor
    normalised_residual: float  # in standard deviations; positive if it reads too high
    error: float  # how much too high, in its own unit
    time: str
    checked: bool  # if not, little but forecasts contradicts it, and they may be what is wrong
    from_grid: bool  # it is no reading, but the grid's own load standing in for a forecast
    times: tuple[str, ...] = field(repr=False)  # every snapshot in which it is blamed

    def to_dict(self) -> dict[str, Any]:
        figures = {name: getattr(self, name) for name in self.__slots__ if name != "sensor"}
        return sensor_dict(self.sensor) | figures | {"times": list(self.times)}


def sensor_dict(sensor: Sensor) -> dict[str, str]:
    return {"sensor": str(sensor)} | {name: getattr(sensor, name) for name in sensor.__slots__}


def snapshot_threshold(significance: float, channel_count: int) -> float:
    """Return the normalised residual that a sound snapshot exceeds with at most this probability."""
    return -NormalDist().inv_cdf(significance / (2 * max(channel_count, 1)))


def beyond_chance(p_values: Floats, trials: int, significance: float) -> bool:
    """Say whether tests at this level failed once too badly, or too often, for that many sound trials."""
    from scipy.special import bdtrc

    failures = int(np.sum(p_values < significance))
    if trials == 1 or not failures:
        return failures > 0
    once = trials * np.nanmin(p_values)
    return bool(min(once, bdtrc(failures - 1, trials, significance)) < significance / 2)


def find_suspects(
    channels: Channels, alarms: Records, redundancy: Floats, times: Sequence[str], significance: float
) -> tuple[Suspect, ...]:
    """Return the sensors whose ALARM records chance does not explain, the worst first."""
    from scipy.special import ndtr

    suspects: list[Suspect] = []
    alarms = alarms[np.argsort(alarms["channel"], kind="stable")]
    blamed, starts = np.unique(alarms["channel"], return_index=True)
    for channel, own in zip(blamed.tolist(), np.split(alarms, starts)[1:], strict=True):
        if beyond_chance(2 * ndtr(-np.abs(own["residual"])), len(times), significance / len(channels.parts)):
            suspects += _suspects_of(channels, channel, own, redundancy[:, channel], times)
    return tuple(sorted(suspects, key=lambda suspect: -abs(suspect.normalised_residual)))


def _suspects_of(
    channels: Channels, channel: int, alarms: Records, redundancy: Floats, times: Sequence[str]
) -> list[Suspect]:
    """Any of the sensors that a channel adds up may be the wrong one."""
    worst = alarms[np.argmax(np.abs(alarms["residual"]))]
    time, error_pu = int(worst["time"]), float(worst["error"])
    if channels.records["slot"][channel] == V2:
        error_pu = float(np.sqrt(worst["value"]) - np.sqrt(max(worst["value"] - error_pu, 0)))
    parts = [part for part in channels.parts[channel] if part.values is not None] or channels.parts[channel]
    return [
        Suspect(
            sensor=part.sensor,
            normalised_residual=float(worst["residual"] * np.sign(part.pu_per_unit)),
            error=error_pu / part.pu_per_unit,
            time=times[time],
            checked=bool(redundancy[time] >= CHECKED_REDUNDANCY),
            from_grid=part.values is None or bool(np.isnan(part.values[time])),
            times=tuple(times[index] for index in alarms["time"].tolist()),
        )
        for part in parts
    ]
