"""The ways in which the states of a fit could have been named otherwise."""

from collections.abc import Sequence
from itertools import combinations, permutations

import numpy as np

from hsmm_stan.results.interface import Anatomy

MOST_STATES_LISTED = 5  # with more, relabellings are built up from swaps of two states
TOLERANCE = 0.02  # concentrations that differ by less than this share cannot tell two moves apart


def symmetries(anatomy: Anatomy, labelled: Sequence[int]) -> list[list[int]]:
    """The relabellings that change neither the model nor a labelled state, with the identity first."""
    alike, moves, count = anatomy.alike.copy(), anatomy.concentration, len(anatomy.alike)
    for state in labelled:
        alike[state] = alike[:, state] = np.arange(count) == state
    if count <= MOST_STATES_LISTED:
        orders = [list(order) for order in permutations(range(count))]
    else:
        swaps = [{}, *({one: other, other: one} for one, other in combinations(range(count), 2))]
        orders = [[swap.get(state, state) for state in range(count)] for swap in swaps]
    return [
        order
        for order in orders
        if alike[range(count), order].all() and np.allclose(moves, moves[np.ix_(order, order)], rtol=TOLERANCE)
    ]
