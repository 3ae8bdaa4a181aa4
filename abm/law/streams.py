"""Random numbers: a stream for each replica, and its use in compiled code.

Replica r draws from `SFC64(SeedSequence(seed, spawn_key=(purpose, n, r)))`. Compiled code holds
the generator's four words in a tuple, which stays in registers: `rng, u = uniform(rng)`.
"""

import math
import zlib
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from meanfield.arrays import Floats
from meanfield.errors import whole_number
from meanfield.symbolic.jit import inline

Words = NDArray[np.uint64]
Rng = tuple[np.uint64, np.uint64, np.uint64, np.uint64]

MOST_REPLICAS = 10**9


def checked_seed(seed: object) -> int:
    return whole_number("The seed", seed, 0, 2**128 - 1)


@dataclass(frozen=True)
class Streams:
    """The streams of some replicas of one part of a study."""

    seed: int
    purpose: str
    n: int
    replicas: range

    def sequence(self, replica: int) -> np.random.SeedSequence:
        return np.random.SeedSequence(self.seed, spawn_key=(*self._key(), replica))

    def state(self, replica: int) -> Words:
        return np.random.SFC64(self.sequence(replica)).state["state"]["state"]

    def states(self) -> Words:
        """The `state` of each replica, in rows.

        NumPy takes as long to seed one generator as a small replica takes to run, so this does
        the last steps of its documented hash for all replicas at once.
        """
        pool = np.random.SeedSequence(self.seed, spawn_key=self._key()).pool
        numbers = np.array(self.replicas, dtype=np.uint32)[:, None]
        # Each word before the replica's uses up four constants: four of the seed, one of the
        # purpose, and one or two of N.
        mixing = _MIXING[24:29] if self.n < 2**32 else _MIXING[28:]
        pools = pool * np.uint32(0xCA01F9DD) - _hashed(numbers, mixing) * np.uint32(0x4973F715)
        pools ^= pools >> 16
        halves = _hashed(pools[:, [0, 1, 2, 3, 0, 1]], _DRAWING).astype(np.uint64)
        a, b, c = (halves[:, 0::2] | halves[:, 1::2] << 32).T
        for count in range(1, 13):
            a, b, c = b ^ b >> 11, c * 9, (c << 24 | c >> 40) + (a + b + count)
        return np.ascontiguousarray(np.column_stack([a, b, c, np.full_like(a, 13)]))

    def _key(self) -> tuple[int, int]:
        return zlib.crc32(self.purpose.encode()), self.n


def _powers(first: int, factor: int, exponents: range) -> NDArray[np.uint32]:
    return np.array([first * factor**k % 2**32 for k in exponents], dtype=np.uint32)


_MIXING = _powers(0x43B0D7E5, 0x931E8875, range(33))
_DRAWING = _powers(0x8B51F9DD, 0x58F38DED, range(7))


def _hashed(words: NDArray[np.uint32], constants: NDArray[np.uint32]) -> NDArray[np.uint32]:
    product = (words ^ constants[:-1]) * constants[1:]
    return product ^ product >> 16


@inline
def load(words: Words) -> Rng:
    return words[0], words[1], words[2], words[3]


@inline
def store(rng: Rng, words: Words) -> None:
    words[0], words[1], words[2], words[3] = rng


@inline
def bits(rng: Rng) -> tuple[Rng, np.uint64]:
    """One step of Doty-Humphrey's small fast counting generator."""
    a, b, c, count = rng
    drawn = a + b + count
    turned = c << np.uint64(24) | c >> np.uint64(40)
    return (b ^ b >> np.uint64(11), c * np.uint64(9), turned + drawn, count + np.uint64(1)), drawn


@inline
def _fraction(drawn: np.uint64) -> float:
    return float(np.int64(drawn >> np.uint64(11))) * 2.0**-53


@inline
def uniform(rng: Rng) -> tuple[Rng, float]:
    """A number in [0, 1)."""
    rng, drawn = bits(rng)
    return rng, _fraction(drawn)


@inline
def keyed(key: float) -> Rng:
    """A generator of its own, seeded by a number that `uniform` gave."""
    word = np.uint64(key * 2.0**53)
    rng = word, word, word, np.uint64(1)
    for _ in range(12):
        rng, _drawn = bits(rng)
    return rng


_TAIL = 7.69711747013105  # where the lowest of 256 layers of equal area under exp(−x) ends


def _layer_widths() -> Floats:
    area = (_TAIL + 1) * math.exp(-_TAIL)
    widths = [_TAIL + 1, _TAIL]
    while len(widths) < 256:
        widths.append(-math.log(math.exp(-widths[-1]) + area / widths[-1]))
    return np.array([*widths, 0.0])


_WIDTHS = _layer_widths()
_HEIGHTS = np.exp(-_WIDTHS)


@inline
def exponential(rng: Rng) -> tuple[Rng, float]:
    """A waiting time of mean 1, by Marsaglia and Tsang's ziggurat."""
    waited = 0.0
    while True:
        rng, drawn = bits(rng)
        layer = drawn & np.uint64(255)
        above = layer + np.uint64(1)
        x = _fraction(drawn) * _WIDTHS[layer]
        if x < _WIDTHS[above]:
            return rng, waited + x
        if layer == 0:
            waited += _TAIL  # the tail has no memory
        else:
            rng, u = uniform(rng)
            if _HEIGHTS[layer] + u * (_HEIGHTS[above] - _HEIGHTS[layer]) < math.exp(-x):
                return rng, waited + x
