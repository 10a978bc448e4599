"""SHAKE-256 (FIPS 202) of many short texts side by side, in the processor's vector registers.

hashlib takes them one at a time and holds Python's lock, which made it most of a trace among a million
owners. The tests hold this to hashlib, which also takes every text that is longer than one block.
"""

import hashlib
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ramark_spark.profile.compiled import compiled, threaded_map

Bytes = NDArray[np.uint8]
Words = NDArray[np.uint64]

_RATE = 136
_LANES = 32
"""So many states fit the fastest cache, and loops of a fixed length become a few vector instructions."""
_TEXTS_A_TASK = 16_384


def _round_constants() -> Words:
    """Compute Keccak's round constants, by Algorithms 5 and 6 of FIPS 202."""
    constants, register = [0] * 24, 1
    for step in range(7 * 24):
        constants[step // 7] |= (register & 1) << (2 ** (step % 7) - 1)
        register = (register << 1) ^ (0x171 if register & 0x80 else 0)
    return np.array(constants, np.uint64)


def _rotations() -> Words:
    """Compute the rotation of the word at x + 5 y, by Algorithm 2 of FIPS 202."""
    rotations, (x, y) = np.zeros(25, np.uint64), (1, 0)
    for t in range(24):
        rotations[x + 5 * y] = (t + 1) * (t + 2) // 2 % 64
        x, y = y, (2 * x + 3 * y) % 5
    return rotations


_CONSTANTS, _ROTATIONS = _round_constants(), _rotations()


def shake_each(prefix: bytes, texts: Sequence[str], size: int) -> Bytes:
    """Shape (texts, size): the hash of the prefix and each text in UTF-8."""
    _, starts, content = pa.array(texts, pa.large_string()).buffers()
    offsets, data = np.frombuffer(starts, np.int64)[: len(texts) + 1], np.frombuffer(content, np.uint8)
    result = np.empty((len(texts), size), np.uint8)

    def task(start: int) -> None:
        end = start + _TEXTS_A_TASK
        words = np.empty((len(result[start:end]), -(-size // 8)), np.uint64)
        _shake(np.frombuffer(prefix, np.uint8), data, offsets[start : end + 1], words)
        result[start:end] = words.view(np.uint8)[:, :size]

    list(threaded_map(task, range(0, len(texts), _TEXTS_A_TASK)))
    for long in np.flatnonzero(len(prefix) + np.diff(offsets) >= _RATE).tolist():
        result[long] = np.frombuffer(hashlib.shake_256(prefix + texts[long].encode()).digest(size), np.uint8)
    return result


@compiled
def _shake(prefix: Bytes, data: Bytes, offsets: NDArray[np.int64], result: Words) -> None:
    state, words = np.empty((25, _LANES), np.uint64), np.empty((_LANES, _RATE // 8), np.uint64)
    moved = np.empty(30 * _LANES, np.uint64)
    blocks = words.view(np.uint8)  # little-endian, as every processor that Numba supports is
    for first in range(0, len(result), _LANES):
        count = min(_LANES, len(result) - first)
        words[:] = 0
        for lane in range(count):
            start, end = offsets[first + lane], offsets[first + lane + 1]
            if len(prefix) + end - start < _RATE:
                for i in range(len(prefix)):
                    blocks[lane, i] = prefix[i]
                for i in range(end - start):
                    blocks[lane, len(prefix) + i] = data[start + i]
                blocks[lane, len(prefix) + end - start] = 0x1F
                blocks[lane, _RATE - 1] |= 0x80
        for word in range(25):
            for lane in range(_LANES):
                state[word, lane] = words[lane, word] if word < _RATE // 8 else np.uint64(0)
        for done in range(0, result.shape[1], _RATE // 8):
            _permute(state.ravel(), moved)
            for lane in range(count):
                for word in range(min(_RATE // 8, result.shape[1] - done)):
                    result[first + lane, done + word] = state[word, lane]


@compiled
def _rotated(word: np.uint64, by: np.uint64) -> np.uint64:
    return np.uint64((word << by) | (word >> ((np.uint64(64) - by) & np.uint64(63))))


@compiled
def _permute(state: Words, moved: Words) -> None:
    """Keccak-f[1600] on each lane. Word w of lane i is at w * _LANES + i; `moved` has room for 30 words."""
    n = _LANES
    for constant in _CONSTANTS:
        for i in range(n):  # the parities follow the 25 moved words
            for x in range(5):
                at = x * n + i
                upper = state[at] ^ state[at + 5 * n] ^ state[at + 10 * n]
                moved[at + 25 * n] = upper ^ state[at + 15 * n] ^ state[at + 20 * n]
        for x in range(5):  # theta, rho and pi; an unsigned index needs no test of its sign
            left, right = np.uint64((25 + (x + 4) % 5) * n), np.uint64((25 + (x + 1) % 5) * n)
            for y in range(5):
                source, target = np.uint64((x + 5 * y) * n), np.uint64((y + 5 * ((2 * x + 3 * y) % 5)) * n)
                by = _ROTATIONS[x + 5 * y]
                for lane in range(np.uint64(n)):
                    parity = moved[left + lane] ^ _rotated(moved[right + lane], np.uint64(1))
                    moved[target + lane] = _rotated(state[source + lane] ^ parity, by)
        for row in range(0, 25, 5):  # chi
            for i in range(n):
                for x in range(5):
                    second, third = moved[(row + (x + 1) % 5) * n + i], moved[(row + (x + 2) % 5) * n + i]
                    state[(row + x) * n + i] = moved[(row + x) * n + i] ^ (~second & third)
        for i in range(n):  # iota
            state[i] ^= constant
