"""Breaks and connectivity for 512 scenarios at once, one to a bit.

Each link's breaks come from a stream of its own, in a fixed order. Lowering its rate only takes breaks away, so the
options of an investment study are compared on common random numbers.
"""

import math
from typing import NamedTuple

import numpy as np

from bayesrel.lifeline.network.bits import BLOCK, WORDS, count_ones, pass_water
from bayesrel.runtime.jit import njit

_U = np.uint64
_ALL, _ONE, _GOLDEN = _U(2**64 - 1), _U(1), _U(0x9E3779B97F4A7C15)
_CERTAIN = 25.0
"""A link that expects this many breaks never survives."""
_PER_DRAW = 7
"""The breaks that 64 random bits can place."""
_RECIPROCALS = 1 / np.arange(1, 2 * BLOCK + 1)


class Arcs(NamedTuple):
    """The ways that water can go, grouped by the node that they leave."""

    first: np.ndarray
    head: np.ndarray
    link: np.ndarray


@njit(inline="always")
def _mix(state: np.uint64) -> np.uint64:
    """SplitMix64 (Steele, Lea and Flood). A NumPy generator for each link would cost more than its breaks."""
    state = (state ^ (state >> _U(30))) * _U(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> _U(27))) * _U(0x94D049BB133111EB)
    return state ^ (state >> _U(31))


@njit(inline="always")
def _poisson(mean: float, luck: float) -> int:
    """By inversion, so that the count rises with the mean."""
    chance, count = math.exp(-mean), 0
    while luck > chance and count < 2 * BLOCK:
        luck -= chance
        chance *= mean * _RECIPROCALS[_U(count)]
        count += 1
    return count


@njit(inline="always")
def _scatter(intact: np.ndarray, link: np.uint64, bits: np.uint64, count: int) -> None:
    """Break the link in `count` scenarios, each named by nine of the random bits."""
    for _ in range(count):
        intact[link, (bits >> _U(6)) & _U(WORDS - 1)] &= ~(_ONE << (bits & _U(63)))
        bits >>= _U(9)


@njit()
def _break_links(hazard: np.ndarray, seed: np.uint64, intact: np.ndarray) -> None:
    """Scatter a Poisson number of breaks over the block's scenarios, so each survives with chance exp(-hazard)."""
    for link in range(len(hazard)):
        intact[link, :] = _ALL if hazard[link] < _CERTAIN else _U(0)
        stream, left = _mix(seed + _U(link) * _GOLDEN), hazard[link] if hazard[link] < _CERTAIN else 0.0
        while left > 0:  # in parts, so that the chance of no break does not underflow
            state = stream = _mix(stream + _GOLDEN)
            mean, left = BLOCK * min(left, 1.0), left - 1.0
            count = _poisson(mean, (_mix(state) >> _U(11)) * 2.0**-53)
            for _ in range(count // _PER_DRAW):
                state += _GOLDEN
                _scatter(intact, _U(link), _mix(state), _PER_DRAW)
            _scatter(intact, _U(link), _mix(state + _GOLDEN), count % _PER_DRAW)


@njit()
def _blocks(rows: int) -> np.ndarray:
    """An empty table of blocks, each on a cache line of its own."""
    words = np.empty((rows + 1) * WORDS, _U)
    skip = (WORDS - np.int64(words.ctypes.data) // 8 % WORDS) % WORDS
    return words[skip : skip + rows * WORDS].reshape(rows, WORDS)


@njit()
def _sweep_order(arcs: Arcs, origins: np.ndarray) -> np.ndarray:
    """The tail, link and head of each arc that water can use: outwards from the origins, and then back towards them."""
    nodes = len(arcs.first) - 1
    visits, rank, reached = np.empty(nodes + len(origins), np.int64), np.full(nodes, -1), len(origins)
    for place in range(reached):  # numba compiles loops far sooner than the same in array operations
        visits[place], rank[origins[place]] = origins[place], place
    steps, outward, inward = np.empty((len(arcs.head), 3), np.int32), 0, len(arcs.head)
    for place in range(len(visits)):
        if place == reached:
            break
        tail = visits[place]
        if rank[tail] != place:  # an origin that was named twice
            continue
        for arc in range(arcs.first[tail], arcs.first[tail + 1]):
            head = arcs.head[arc]
            if rank[head] < 0:
                visits[reached], rank[head] = head, reached
                reached += 1
            if rank[head] > place:
                row, outward = outward, outward + 1
            else:
                row = inward = inward - 1
            steps[row, 0], steps[row, 1], steps[row, 2] = tail, arcs.link[arc], head
    for row in range(inward, len(steps)):
        for column in range(3):
            steps[outward, column] = steps[row, column]
        outward += 1
    return steps[:outward]


@njit()
def _flood(steps: np.ndarray, intact: np.ndarray, origins: np.ndarray, wet: np.ndarray) -> None:
    """Sweep over every arc until nothing changes. A queue visits fewer arcs, but its branches cost more than they."""
    wet[:] = 0
    for origin in origins:
        wet[origin, :] = _ALL
    spreading = True
    while spreading:
        spreading = False
        for step in range(len(steps)):
            spreading |= pass_water(wet, intact, steps[step, 0], steps[step, 1], steps[step, 2])


@njit()
def reach(arcs: Arcs, hazards: np.ndarray, seeds: np.ndarray, origins: np.ndarray) -> np.ndarray:
    """Each node's chance of water from `origins`, by set, half of the set's scenarios, and node.

    A set has a row of `hazards`, and a block of scenarios for each seed in its row of `seeds`.
    """
    nodes, steps = len(arcs.first) - 1, _sweep_order(arcs, origins)
    intact, wet, counts = _blocks(hazards.shape[1]), _blocks(nodes), np.zeros((len(seeds), 2, nodes))
    for row in range(len(seeds)):
        for seed in seeds[row]:
            _break_links(hazards[row], seed, intact)
            _flood(steps, intact, origins, wet)
            for node in range(nodes):
                even = odd = 0
                for word in range(0, WORDS, 2):
                    even, odd = even + count_ones(wet[node, word]), odd + count_ones(wet[node, word + 1])
                counts[row, 0, node] += even
                counts[row, 1, node] += odd
    return counts / (seeds.shape[1] * BLOCK / 2)


@njit()
def importance(arcs: Arcs, hazard: np.ndarray, seed: np.uint64, origins: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """For each link, the weight of the nodes that would regain water if it alone could not break, over 64 scenarios."""
    nodes = len(weights)
    intact, wet = _blocks(len(hazard)), _blocks(nodes)
    stack, visit, gains, search = np.empty(nodes + 1, np.int64), np.zeros(nodes, np.int64), np.zeros(len(hazard)), 0
    _break_links(hazard, seed, intact)
    _flood(_sweep_order(arcs, origins), intact, origins, wet)
    for tail in range(nodes):
        for arc in range(arcs.first[tail], arcs.first[tail + 1]):
            frontier = wet[tail, 0] & ~wet[arcs.head[arc], 0]
            while frontier:
                bit = frontier & (~frontier + _ONE)
                frontier, search, depth = frontier ^ bit, search + 1, 1
                stack[0], visit[arcs.head[arc]] = arcs.head[arc], search
                while depth:
                    depth -= 1
                    node = stack[depth]
                    gains[arcs.link[arc]] += weights[node]
                    for onward in range(arcs.first[node], arcs.first[node + 1]):
                        head = arcs.head[onward]
                        if visit[head] != search and intact[arcs.link[onward], 0] & ~wet[head, 0] & bit:
                            stack[depth], visit[head] = head, search
                            depth += 1
    return gains / 64


def connected(arcs: Arcs, blocked: np.ndarray, origins: np.ndarray) -> np.ndarray:
    """Whether water from `origins` reaches each node, when just these links are blocked."""
    hazards, no_luck = np.where(blocked, np.inf, 0)[None], np.zeros((1, 1), _U)
    return reach(arcs, hazards, no_luck, np.array(origins, np.int64))[0, 0] > 0
