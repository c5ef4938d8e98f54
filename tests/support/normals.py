"""The Monte Carlo oracle's noise, written again with numpy's own logarithm and sine."""

import numpy as np

_STREAM_OF = {"forecast": 0, "standing": 1, "voltage": 1, "lower": 2, "upper": 3, "impedance": 4, "cause": 5}


def splitmix(key, numbers):
    bits = key + (np.atleast_1d(numbers).astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
    return bits ^ (bits >> np.uint64(31))


def normal_pairs(key, draws):
    """Return (2, draws) normals by Box and Muller."""
    bits = splitmix(key, np.arange(draws))
    high, low = (
        (part.astype(np.uint32).view(np.int32) + 0.5) / 2**32 for part in (bits >> np.uint64(32), bits)
    )
    return np.sqrt(-2 * np.log(high + 0.5)) * np.array([np.cos(2 * np.pi * low), np.sin(2 * np.pi * low)])


def noise_of(reading, seed, draws):
    """Return the standard normals that the oracle draws for a `dense.Reading`."""
    key = np.random.SeedSequence([seed, 0]).generate_state(1, np.uint64)[0]
    stream = splitmix(key, 8 * reading.place + _STREAM_OF[reading.kind])[0]
    return normal_pairs(stream, draws)[1 if reading.kind == "voltage" else reading.part]
