"""Where failing bits gather, and whether chance explains it."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from analysis.arrays import Integers
from analysis.signatures.log import FailLog, Source, runs_of
from patterns.geometry import Geometry

SIGNIFICANCE = 0.01
_BLOCK = 64
_NO_GEOMETRY = "Without the part's geometry, the array is taken to span only the failing addresses."


@dataclass(frozen=True)
class Tally:
    """Distinct failing bits by one part of the address, the fullest first."""

    values: tuple[int, ...]
    bits: tuple[int, ...]
    possible_values: int
    p_value: float
    """The chance of a spread this uneven if every value were equally likely."""


@dataclass(frozen=True)
class Concentration:
    bits: int
    rows_0_and_1_share: float | None
    by: dict[str, Tally]
    """By "row", "column", "bank", "dq" and, where the geometry is known, "die"."""
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Clustering:
    """Pairs of one device's failing bits that share a part of the array."""

    within: str
    pairs: float
    expected_pairs: float
    p_value: float


@dataclass(frozen=True)
class Randomness:
    is_random: bool | None
    """False if chance is rejected at 1%. None if no device has two bits to compare."""
    p_value: float | None
    scales: tuple[Clustering, ...]
    warnings: tuple[str, ...] = ()


def concentration(bit_failures: Source, *, geometry: Geometry | None = None) -> Concentration:
    """Tally the distinct bits of all devices together, so that a weakness of the design shows."""
    log = FailLog.of(bit_failures, geometry)
    parts = {
        "row": (log.row, log.extent("row_addr")),
        "column": (log.column, log.extent("col_addr")),
        "bank": (log.bank, log.extent("bank")),
        "dq": (log.dq, log.extent("dq")),
    }
    if log.geometry is not None:
        parts["die"] = (log.die, log.geometry.dies)
    tallies = {}
    for name, (address, possible) in parts.items():
        values, bits = runs_of(np.sort(address))
        order = np.argsort(-bits, kind="stable")
        test = _clustering(name, bits, np.array([len(log)]), possible)
        tallies[name] = Tally(
            tuple(values[order].tolist()), tuple(bits[order].tolist()), possible, test.p_value
        )
    warnings = [] if log.geometry else [_NO_GEOMETRY]
    if min(tallies["row"].p_value, tallies["column"].p_value) < SIGNIFICANCE:
        warnings.append(
            "Bits fail together in rows or columns, so a bank, die or DQ can stand out through a "
            "few defects. Their chances are understated."
        )
    return Concentration(
        bits=len(log),
        rows_0_and_1_share=float(np.mean(log.row < 2)) if len(log) else None,
        by=tallies,
        warnings=tuple(warnings),
    )


def spatial_randomness(bit_failures: Source, *, geometry: Geometry | None = None) -> Randomness:
    """Test whether each device's bits are scattered at random, at five scales together."""
    log = FailLog.of(bit_failures, geometry)
    per_device = np.bincount(log.device)
    if per_device.max(initial=0) < 2:
        return Randomness(None, None, (), ("No device has two failing bits to compare.",))
    banks, rows, columns, dqs = map(log.extent, ("bank", "row_addr", "col_addr", "dq"))
    bank = log.device * log.sizes["bank"] + log.bank
    row_blocks, row_block = _blocks(log.row, rows, from_zero=log.geometry is not None)
    column_blocks, column_block = _blocks(log.column, columns, from_zero=log.geometry is not None)
    groupings = {
        "row": (bank * log.sizes["row_addr"] + log.row, banks * rows),
        "bit line": (log.bit_line, banks * columns * dqs),
        "block": (
            (bank * row_blocks + row_block) * column_blocks + column_block,
            banks * row_blocks * column_blocks,
        ),
        "bank": (bank, banks),
        "dq": (log.device * log.sizes["dq"] + log.dq, dqs),
    }
    scales = tuple(
        _clustering(name, runs_of(np.sort(keys))[1], per_device, possible)
        for name, (keys, possible) in groupings.items()
        if possible > 1
    )
    p_value = min(1.0, len(scales) * min(scale.p_value for scale in scales))
    warnings = [] if log.geometry else [_NO_GEOMETRY]
    if per_device.max() < 20 and p_value >= SIGNIFICANCE:
        warnings.append("With so few bits in a device, only strong clustering would show.")
    return Randomness(p_value >= SIGNIFICANCE, p_value, scales, tuple(warnings))


def _blocks(address: Integers, extent: int, *, from_zero: bool) -> tuple[int, Integers]:
    """Cut an extent into equal blocks of about 64 addresses."""
    count = max(extent // _BLOCK, 1)
    offset = address if from_zero else address - address.min()
    return count, (offset * (count / extent)).astype(np.int64)


def _clustering(name: str, in_groups: Integers, in_devices: Integers, groups: int) -> Clustering:
    """Compare the pairs that share a group with what equally likely groups would give.

    This is Pearson's statistic in another form. Its chi-square limit fails when most groups are
    empty, so a gamma distribution is matched to its exact first three moments instead.
    """
    bits, share = in_devices.astype(np.float64), 1 / groups
    pairs = float(np.sum(in_groups * (in_groups - 1.0))) / 2
    mean = float(np.sum(bits * (bits - 1))) / 2 * share
    variance = mean * (1 - share)
    triples = float(np.sum(bits * (bits - 1) * (bits - 2)))
    third = variance * (1 - 2 * share) + triples * share**2 * (1 - share)
    if not variance or pairs == 0:
        return Clustering(name, pairs, mean, 1.0)
    if third <= 0:
        p_value = float(special.ndtr((mean - pairs + 0.5) / math.sqrt(variance)))
    else:
        scale = third / (2 * variance)
        shape = variance / scale**2
        p_value = float(special.gammaincc(shape, max((pairs - 0.5 - mean) / scale + shape, 0.0)))
    return Clustering(name, pairs, mean, p_value)
