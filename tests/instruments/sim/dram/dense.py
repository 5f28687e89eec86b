"""A memory that keeps every cell and is marched one bit at a time, to check the sparse one."""

import numpy as np

from instruments.sim.dram import FaultKind
from patterns.march import Order


def ranks(part):
    """Return each cell's place in its half's order of weakness, in Python's own integers."""
    geometry, found = part.geometry, {}
    for ranking in part._rankings:
        addresses = [
            address
            for address in range(geometry.words)
            if geometry.locate(address)[1] % 2 == ranking.parity
        ]
        cells = [(address, dq) for address in addresses for dq in range(geometry.width_bits)]
        for number, cell in enumerate(cells):
            found[cell] = (ranking, (ranking._step * number + ranking._offset) % len(cells))
    return found


def run_dense(part, pattern, settings):
    """Return every failing read as (address, element, expected, read)."""
    geometry, faults = part.geometry, part.true_faults()
    addresses, dqs = range(settings.word_count), range(geometry.width_bits)
    zero = pattern.background.words(np.arange(settings.word_count), geometry).tolist()
    memory = {(address, dq): zero[address] >> dq & 1 for address in addresses for dq in dqs}
    weakness = ranks(part)

    def empty(cell):
        return geometry.locate(cell[0])[1] % 2

    stuck = {}
    for fault in faults:
        if fault.kind is FaultKind.WORN_CELLS:
            each_half = fault.bits // min(geometry.rows, 2)
            stuck = {cell: empty(cell) for cell in memory if weakness[cell][1] < each_half}
    for fault in faults:
        if fault.kind is not FaultKind.BRIDGE:
            stuck |= {
                cell: empty(cell) if fault.value is None else fault.value for cell in fault.cells
            }
    for fault in faults:
        stuck |= {cell: fault.value for cell in memory if fault.dq_mask >> cell[1] & 1}

    def rest(hold_s):
        charged = {cell: bit != empty(cell) for cell, bit in memory.items()}
        for fault in faults:
            for cell in fault.cells if fault.kind is FaultKind.BRIDGE else ():
                bank, row, column = geometry.locate(cell.address)
                partner = (geometry.address(bank, row ^ 1, column), cell.dq)
                if cell in memory and partner in memory:
                    if charged[cell] and not charged[partner]:
                        memory[cell] = empty(cell)
                    elif fault.stage == 3 and charged[partner]:
                        memory[cell] = 1 - empty(cell)
        if (retention := part.true_retention()) and (share := retention.failed_share(hold_s)):
            lost = {half: half.lost_cells(share) for half in part._rankings}
            for cell in memory:
                half, rank = weakness[cell]
                if rank < lost[half]:
                    memory[cell] = empty(cell)

    failures = []
    for number, element in enumerate(pattern.elements):
        if number:
            rest(max(settings.refresh_period_s, settings.pause_s * element.after_pause))
        for address in reversed(addresses) if element.order is Order.DOWN else addresses:
            for operation in element.operations:
                word = zero[address] ^ (geometry.word_mask if operation.inverted else 0)
                if operation.writes:
                    memory.update({(address, dq): word >> dq & 1 for dq in dqs})
                    continue
                read = sum(stuck.get((address, dq), memory[address, dq]) << dq for dq in dqs)
                if read != word:
                    failures.append((address, number, word, read))
    return failures
