"""Which sets share a block, and the order of the blocks, for one session."""

from collections import Counter
from collections.abc import Iterable

from experiment.session.trials import seeded
from experiment.study.settings import Study


def block_orders(study: Study) -> list[list[int]]:
    """A Williams design: each block comes in each place, and after each other block, equally often."""
    count = len(study.blocks)
    if study.design.block_order == "fixed" or count == 1:
        return [list(range(count))]
    zigzag = [(place + 1) // 2 if place % 2 else -(place // 2) for place in range(count)]
    orders = [[(block + shift) % count for block in zigzag] for shift in range(count)]
    return orders + [order[::-1] for order in orders] if count % 2 else orders


def least_used_order(study: Study, used_orders: Iterable[int]) -> int:
    uses = Counter(used_orders)
    return min(range(len(block_orders(study))), key=lambda order: uses[order])


def session_blocks(study: Study, order: int, seed: str) -> list[list[str]]:
    blocks = _deal_by_speed(study, seed) if study.design.mix_speeds else study.blocks
    orders = block_orders(study)
    return [blocks[index] for index in orders[order % len(orders)]]


def _deal_by_speed(study: Study, seed: str) -> list[list[str]]:
    """Deal like cards, slowest first, so that every block spans the speeds and no set keeps the same company."""
    sets = study.used_sets
    seeded(seed, "blocks").shuffle(sets)
    sets.sort(key=lambda used: used.speed_deg_s)
    count = len(study.blocks)
    return [[used.label for used in sets[start::count]] for start in range(count)]
