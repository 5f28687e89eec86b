from itertools import product

import numpy as np
import pytest

from patterns.coverage import both_values_share, dq_pairs_share, grade_bridges, grade_faults
from patterns.geometry import Geometry
from patterns.library import resolve
from patterns.mapping import ArrayMap

MODULE = Geometry(4, 8192, 2048, 48, dies=6)
MARCHES = ("mats+", "march-c-", "march-lr", "march-b", "march-ss")
# Variants, then those caught by each march, from a separate exhaustive simulation.
REFERENCE = {
    "state": (2, 2, 2, 2, 2, 2),
    "read destructive": (2, 2, 2, 2, 2, 2),
    "incorrect read": (2, 2, 2, 2, 2, 2),
    "transition": (2, 1, 2, 2, 2, 2),
    "write destructive": (2, 0, 0, 0, 0, 2),
    "deceptive read destructive": (2, 0, 0, 0, 0, 2),
    "state coupling": (4, 2, 4, 4, 4, 4),
    "disturb by a changing write": (4, 0, 4, 4, 4, 4),
    "disturb by a read": (4, 0, 4, 4, 2, 4),
    "coupled read destructive": (4, 0, 4, 4, 2, 4),
    "coupled incorrect read": (4, 0, 4, 4, 2, 4),
    "coupled transition": (4, 0, 4, 4, 1, 4),
    "disturb by a same-value write": (4, 0, 0, 0, 0, 4),
    "coupled write destructive": (4, 0, 0, 0, 0, 4),
    "coupled deceptive read destructive": (4, 0, 0, 0, 0, 4),
}


def named(*texts, geometry=MODULE):
    return [pattern for text in texts for pattern in resolve(text, geometry)]


def grades(*texts):
    return {grade.family: grade for grade in grade_faults(named(*texts), MODULE)}


@pytest.mark.parametrize("march", MARCHES)
def test_the_five_marches_get_their_known_grades(march):
    column = 1 + MARCHES.index(march)
    assert {family: (each.variants, each.caught) for family, each in grades(march).items()} == {
        family: (row[0], row[column]) for family, row in REFERENCE.items()
    }


def test_the_variant_that_escapes_is_named():
    assert grades("mats+")["transition"].missed == ("<1w0/1/->",)
    assert "<0w1;0/1/->" in grades("mats+")["disturb by a changing write"].missed


def test_a_march_that_relies_on_any_going_upwards_loses_credit():
    vague = "any(w0); any(r0,w1); any(r1,w0); down(r0,w1); down(r1,w0); any(r0)"
    assert grades(vague)["disturb by a changing write"].caught == 0
    assert grades(vague.replace("any", "up"))["disturb by a changing write"].caught == 4


@pytest.mark.parametrize(
    ("texts", "caught"),
    [
        (["zeros"], 1),
        (["zeros", "ones"], 2),
        (["checkerboard"], 0),
        (["checkerboard", "inverse-checkerboard"], 2),
        (["random:1", "random:2"], 0),
        (["walking-ones"], 2),
    ],
)
def test_a_stuck_state_counts_only_if_it_is_caught_in_every_cell(texts, caught):
    assert grades(*texts)["state"].caught == caught


@pytest.mark.parametrize(
    ("texts", "array_map", "one_way", "either_way"),
    [
        (["zeros"], ArrayMap(), 0.5, 1),
        (["zeros", "ones"], ArrayMap(), 1, 1),
        (["row-stripes", "inverse-row-stripes"], ArrayMap(), 0, 0),
        (["row-stripes", "inverse-row-stripes"], ArrayMap(row_kinds="T"), 1, 1),
        (["march-c-"], ArrayMap(row_kinds="TCCT"), 0.5, 0.5),
        (["row-stripes: any(w0); any(r0,w1); any(r1)"], ArrayMap((0, 1, 3, 2), "T"), 0.5, 0.5),
        (["any(w0,r0,w1,r1)"], ArrayMap(), 0, 0),
        (["random"], ArrayMap(), 0.25, 0.5),
        (["bit-location"], ArrayMap((0, 1, 3, 2), "TCCT"), 1, 1),
    ],
)
def test_the_share_of_bridges_follows_the_array_map(texts, array_map, one_way, either_way):
    grade = grade_bridges(named(*texts), MODULE, array_map)
    assert (grade.one_way, grade.either_way) == pytest.approx((one_way, either_way), abs=0.002)
    assert grade.coverage_factor == (pytest.approx(1 / one_way, rel=0.01) if one_way else None)


def test_bridge_shares_equal_a_count_of_every_pair_of_cells():
    geometry = Geometry(2, 8, 4, 6, dies=2)
    order, kinds, dies = (0, 2, 3, 1), "TCC", (0, 1, 1, 0, 0, 1)
    patterns = named("random:3", "checkerboard", geometry=geometry)
    data = [
        each.background.words(np.arange(geometry.words), geometry).tolist() for each in patterns
    ]

    def charged(words, bank, position, column, dq):
        row = position // 4 * 4 + order[position % 4]
        return words[geometry.address(bank, row, column)] >> dq & 1 == (kinds[position % 3] == "T")

    def share(dq_pairs):
        rows = [(at, at + 1) for at in range(7)] + [(at + 1, at) for at in range(7)]
        return np.mean(
            [
                any(
                    charged(words, bank, victim, column, dq)
                    and not charged(words, bank, partner, column, other_dq)
                    for words in data
                )
                for bank, column, (victim, partner), (dq, other_dq) in product(
                    range(2), range(4), rows, dq_pairs
                )
            ]
        )

    grade = grade_bridges(patterns, geometry, ArrayMap(order, kinds, dies))
    beside = [(0, 3), (3, 4), (1, 2), (2, 5)]
    assert grade.one_way == pytest.approx(share([(dq, dq) for dq in range(6)]))
    assert grade.across_dqs == pytest.approx(share(beside + [pair[::-1] for pair in beside]))


def test_a_sampled_array_with_few_rows_uses_every_pair_of_rows():
    geometry = Geometry(4, 8, 2**14, 8)
    grade = grade_bridges(
        named("march-c-", geometry=geometry), geometry, ArrayMap(row_kinds="TCCT")
    )
    assert grade.one_way == pytest.approx(4 / 7)


def test_the_bit_location_set_reads_every_bit_and_every_dq_pair_in_every_state():
    assert both_values_share(named("bit-location"), MODULE) == 1
    assert dq_pairs_share(named("bit-location"), MODULE) == 1
    assert both_values_share(named("zeros", "row-stripes"), MODULE) == 0.5


def test_only_the_word_backgrounds_set_dqs_against_each_other():
    assert dq_pairs_share(named("march-ss"), MODULE) == 0
    assert dq_pairs_share(named("word-backgrounds"), MODULE) == 1
    # 0x5555 sets even DQs against odd ones: 24 x 24 of the 48 x 47 / 2 pairs.
    two = named("word-backgrounds-01", "word-backgrounds-02")
    assert dq_pairs_share(two, MODULE) == pytest.approx(576 / 1128)
