"""The compiled loops of the search for a card.

A card is two rows of whole numbers, a condition and its points for each slot, and a slot with 0 points is empty. A
condition is a column and a range of its bins. `best` holds the best feasible card met so far: its objective, its
threshold, and then those two rows.
"""

import numpy as np

from pyidid.arrays import Array
from pyidid.search.compiled import kernel, shortfall


@kernel
def _tabulate(card: Array, slot: int, bins: Array, weights: Array, conditions: Array, bin_count: int) -> tuple:
    """Without the slot: the sums of those with at least each total and a bin below each, and the least total."""
    totals = np.zeros(len(bins), dtype=np.int64)
    for other in range(card.shape[1]):
        if other != slot and card[1, other]:
            column, low, high = conditions[card[0, other]]
            for i in range(len(bins)):
                totals[i] += card[1, other] * (low <= bins[i, column] <= high)
    least = totals.min()
    table = np.zeros((totals.max() - least + 2, bin_count + 1, 4))
    for i in range(len(bins)):
        for j in range(bins.shape[1]):
            for k in range(4):
                table[totals[i] - least, bins[i, j] + 1, k] += weights[i, k]
    for level in range(len(table) - 2, -1, -1):
        for k in range(4):
            running = 0.0
            for place in range(1, bin_count + 1):
                running += table[level, place, k]
                table[level, place, k] = running + table[level + 1, place, k]
    return table, least


@kernel
def refill(card: Array, slot: int, problem: tuple, price: float, best: Array) -> float:
    """Try every condition, points and threshold in one slot. It keeps the cheapest, a shortfall costing `price`."""
    bins, weights, conditions, ends, largest, base, limits, slack = problem
    table, least = _tabulate(card, slot, bins, weights, conditions, ends[-1])
    top, slots = len(table) - 1, card.shape[1]
    cheapest, chosen, worth = np.inf, 0, 0
    sums, inside = np.empty(4), np.empty((top + 1, 4))
    for c in range(-1, len(conditions)):
        taken = False
        for other in range(slots):
            taken |= other != slot and card[1, other] != 0 and card[0, other] == c
        if taken:
            continue
        for level in range(top + 1):
            for k in range(4):
                inside[level, k] = table[level, conditions[c, 2] + 1, k] - table[level, conditions[c, 1], k]
        for points in range(-largest, largest + 1):
            if (points == 0) != (c < 0):
                continue
            for threshold in range(min(points, 0), top + max(points, 0) + 1):
                alone, helped = min(max(threshold, 0), top), min(max(threshold - points, 0), top)
                value = table[alone, ends[0], 0] - inside[alone, 0] + inside[helped, 0]
                if value >= cheapest - slack and value >= best[0] - slack:
                    continue
                for k in range(1, 4):
                    sums[k] = base[k] + table[alone, ends[0], k] - inside[alone, k] + inside[helped, k]
                lacking = shortfall(sums[1], sums[2], sums[3], limits)
                if value + price * lacking < cheapest - slack:
                    cheapest, chosen, worth = value + price * lacking, max(c, 0), points
                if lacking == 0 and value < best[0] - slack:
                    best[0], best[1] = value, threshold + least
                    for other in range(slots):
                        best[2 + other], best[2 + slots + other] = card[0, other], card[1, other]
                    best[2 + slot], best[2 + slots + slot] = max(c, 0), points
    card[0, slot], card[1, slot] = chosen, worth
    return cheapest


@kernel
def complete_each(cards: Array, problem: tuple, best: Array) -> None:
    for card in cards:
        refill(card, card.shape[1] - 1, problem, 0.0, best)


@kernel
def descend_from_each(kicks: Array, prices: Array, problem: tuple, best: Array) -> None:
    """Each kick refills some slots of the best card at random. Then slots are refilled in turn until none changes."""
    slots, slack = kicks.shape[2], problem[7]
    card = np.zeros((2, slots), dtype=np.int64)
    for k in range(len(kicks)):
        for slot in range(slots):
            kicked = kicks[k, 1, slot] != 0
            card[0, slot] = kicks[k, 0, slot] if kicked else int(best[2 + slot])
            card[1, slot] = kicks[k, 1, slot] if kicked else int(best[2 + slots + slot])
        for slot in range(slots):
            for other in range(slot):
                if card[0, other] == card[0, slot] and card[1, other]:
                    card[1, slot] = 0
        cost, unchanged, slot = np.inf, 0, k % slots
        while unchanged < slots:
            cheapest = refill(card, slot, problem, prices[k], best)
            cost, unchanged = min(cost, cheapest), 1 if cheapest < cost - slack else unchanged + 1
            slot = (slot + 1) % slots
