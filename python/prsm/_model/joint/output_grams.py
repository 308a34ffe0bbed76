"""Gram matrices of one block of rows that have several outputs. A request's columns are variables.

Under softmax, a row's Hessian is the sum over the pairs of classes of a_k a_l / sum(a) times
(e_k - e_l)(e_k - e_l)'. So each pair adds a plain Gram matrix, of two classes' columns, and draws
the rows in which those two compete. Where a class has few variables, one product of all is quicker.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from prsmcore import _rows
from prsmcore._checks import Array

from ..._base.linalg import stacked_triangle, tiles
from ..._design import Block, GramRequest
from ..._design.block import Triangle
from ..._design.gram import draw_rows
from .output_sums import Bends, Weights

# A pair costs a call and some sums over the rows, here in multiply-adds.
PAIR_COST = 3e6
PAIR_ROW_COST = 150


def pairs_pay(n: int, variables: int, outputs: int) -> bool:
    return n * (variables / outputs) ** 2 > PAIR_COST + n * PAIR_ROW_COST


class ClassPair(NamedTuple):
    """One plain Gram matrix, and where it enters the whole."""

    outputs: list[int]  # two classes, or all the tasks, which weigh a row alike
    columns: Array  # of X; the intercept's comes last
    owns: list[Array]  # the variables of each of those outputs
    places: list[Array]  # and their columns' positions


def pairs_of(request: GramRequest, outputs: int, couples: bool) -> list[ClassPair]:
    lines, output = np.divmod(request.columns, outputs)
    every = [np.flatnonzero(output == k) for k in range(outputs)]
    pairs = []
    for members in combinations(range(outputs), 2 if couples else outputs):
        owns = [every[k] for k in members]
        columns = np.unique(lines[np.concatenate(owns)])
        columns = columns[columns < len(request.center)]
        places = [np.searchsorted(columns, lines[own]) for own in owns]
        pairs.append(ClassPair(list(members), columns, owns, places))
    return pairs


def _plain_requests(
    bends: Bends, pairs: list[ClassPair], request: GramRequest
) -> Iterator[tuple[Array, GramRequest]]:
    each = np.ascontiguousarray(bends.a.T)
    shares = each / bends.totals.T if bends.couples else None
    for pair in pairs:
        request.check()
        k, h = pair.outputs[0], pair.outputs[-1]
        yield (
            each[k] if shares is None else each[k] * shares[h],
            replace(request, columns=pair.columns),
        )


def plain_grams(
    block: Block, weights: Weights, pairs: list[ClassPair], request: GramRequest
) -> Array:
    """Flat, and end to end."""
    plain = _plain_requests(weights(block), pairs, request)
    return np.concatenate([block.gram(*arguments).ravel() for arguments in plain])


def own_grams(block: Block, weights: Weights, each: list[Array], request: GramRequest) -> Array:
    """The Gram matrix of each output on its own columns of X, flattened and end to end."""
    diagonals = np.ascontiguousarray(weights(block).diagonal().T)
    grams = (block.gram(h, replace(request, columns=own)) for h, own in zip(diagonals, each))
    return np.concatenate([G.ravel() for G in grams])


def unflattened(flat: Array, each: list[Array], scale: Array) -> Iterator[Array]:
    """The plain Gram matrices of those columns, whole and in the columns' own units."""
    start = 0
    for columns in each:
        width = len(columns) + 1
        plain = flat[start : start + width**2].reshape(width, width)
        start += width**2
        _rows.symmetrize(plain, np.append(1 / scale[columns], 1))
        yield plain


def assembled(flat: Array, pairs: list[ClassPair], request: GramRequest, couples: bool) -> Array:
    """Each output's variables lie side by side until the end, so that sums run along rows."""
    owns = {k: own for pair in pairs for k, own in zip(pair.outputs, pair.owns)}
    ends = np.cumsum([len(owns[k]) for k in sorted(owns)])
    spans = [slice(end - len(owns[k]), end) for k, end in enumerate(ends)]
    G = np.zeros((ends[-1],) * 2)
    for pair, plain in zip(pairs, unflattened(flat, [p.columns for p in pairs], request.scale)):
        for k, places in zip(pair.outputs, pair.places):
            G[spans[k], spans[k]] += plain[places].take(places, 1)
        if couples:
            first, second = (spans[k] for k in pair.outputs)
            G[first, second] = cross = -plain[pair.places[0]].take(pair.places[1], 1)
            G[second, first] = cross.T
    order = np.argsort(np.concatenate([owns[k] for k in sorted(owns)]))
    return G[order].take(order, 1, out=G, mode="clip")


def gram_at_once(block: Block, weights: Weights, request: GramRequest) -> Array:
    bends = weights(block)
    sizes = bends.diagonal() @ np.ones(bends.a.shape[1])
    rows = np.flatnonzero(sizes)
    drawn = sizes[rows]
    if request.fraction < 1:
        rows, drawn = draw_rows(sizes, block.row_norms(request.center, request.scale), request)
    lines, outputs = np.divmod(request.columns, bends.a.shape[1])
    columns, places = np.unique(lines, return_inverse=True)
    own = columns[columns < block.design.p]
    G = np.zeros((len(lines),) * 2)
    for start, stop in tiles(len(rows), len(lines)):
        request.check()
        tile = rows[start:stop]
        Z = np.ones((len(tile), len(columns)))
        Z[:, : len(own)] = block.centered(tile, own, request.center)
        a = bends.a[tile] * (drawn[start:stop] / sizes[tile])[:, None]
        G += Bends(a, bends.couples).gram(Z[:, places], outputs)
    return G


def triangle(
    block: Block, weights: Weights, pairs: list[ClassPair], request: GramRequest
) -> Triangle:
    bends, size = weights(block), len(request.columns)
    R = np.zeros((size, size))
    waiting: list[Array] = []  # until they are worth a QR of the whole
    for pair, arguments in zip(pairs, _plain_requests(bends, pairs, request)):
        plain = block.triangle(*arguments).R / np.append(request.scale[pair.columns], 1)
        rows = np.zeros((len(pair.owns), len(plain), size))
        for part, own, places in zip(rows, pair.owns, pair.places):
            part[:, own] = plain[:, places]
        waiting += [rows[0] - rows[1]] if bends.couples else list(rows)
        if len(waiting) * len(plain) > size or pair is pairs[-1]:
            R, waiting = stacked_triangle(R, np.vstack(waiting)), []
    return Triangle(R)
