"""Which sets share a block, and the order of the blocks and the conditions, for one session."""

import itertools
from collections import Counter
from collections.abc import Iterable, Iterator

from experiment.study.settings import Study
from experiment.trials import seeded


def block_orders(study: Study) -> list[list[int]]:
    return _orders(study, len(study.blocks))


def _orders(study: Study, count: int) -> list[list[int]]:
    """A Williams design: each item comes in each place, and after each other item, equally often."""
    if study.design.block_order == "fixed" or count == 1:
        return [list(range(count))]
    zigzag = [(place + 1) // 2 if place % 2 else -(place // 2) for place in range(count)]
    orders = [[(block + shift) % count for block in zigzag] for shift in range(count)]
    return orders + [order[::-1] for order in orders] if count % 2 else orders


def orders_by_use(study: Study, used_orders: Iterable[int]) -> Iterator[tuple[int, int]]:
    """Each order that new sessions should take in turn, with the number of sessions before it in that order."""
    uses, orders = Counter(used_orders), range(len(block_orders(study)) * len(_condition_orders(study)))
    return ((order, earlier) for earlier in itertools.count() for order in orders if uses[order] <= earlier)


def session_blocks(study: Study, order: int, seed: str) -> list[list[str]]:
    blocks = _deal_by_speed(study, seed) if study.design.mix_speeds else study.blocks
    orders = block_orders(study)
    # Both orders change from one session to the next, and in the end every pair of them has been used.
    return [blocks[index] for index in orders[sum(divmod(order, len(_condition_orders(study)))) % len(orders)]]


def session_conditions(study: Study, order: int) -> list[str]:
    orders = _condition_orders(study)
    return [study.condition_names[index] for index in orders[order % len(orders)]]


def _condition_orders(study: Study) -> list[list[int]]:
    return _orders(study, len(study.condition_names))


def _deal_by_speed(study: Study, seed: str) -> list[list[str]]:
    """Deal like cards, slowest first, so that every block spans the speeds and a set's neighbours vary."""
    sets = study.used_sets
    seeded(seed, "blocks").shuffle(sets)
    sets.sort(key=lambda used: used.speed_deg_s)
    count = len(study.blocks)
    return [[used.label for used in sets[start::count]] for start in range(count)]
