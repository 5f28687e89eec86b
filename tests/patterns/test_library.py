import numpy as np
import pytest

from patterns.geometry import Geometry
from patterns.library import entries, resolve
from patterns.march import MAX_ELEMENTS, MAX_OPERATIONS

MODULE = Geometry(4, 8192, 2048, 48, dies=6)
SMALL = Geometry(4, 16, 8, 48, dies=6)
SHAPES = [MODULE, Geometry(4, 8192, 512, 16), Geometry(1, 1, 1, 1), Geometry(8, 2, 4, 64)]


def words(pattern, geometry=SMALL):
    return pattern.background.words(np.arange(geometry.words), geometry)


def first_words(name, geometry):
    addresses = np.array([geometry.address(0, row, column) for row in (0, 1) for column in (0, 1)])
    return resolve(name, geometry)[0].background.words(addresses, geometry).tolist()


def bits_read(patterns, geometry):
    """Return for each word the bits that were read as 0, and those read as 1."""
    as_zero, as_one = np.zeros((2, geometry.words), np.uint64)
    mask = np.uint64(geometry.word_mask)
    for pattern in patterns:
        for element in pattern.elements:
            for operation in element.operations:
                if not operation.writes:
                    expected = words(pattern, geometry) ^ mask * np.uint64(operation.inverted)
                    as_one |= expected
                    as_zero |= expected ^ mask
    return as_zero, as_one


@pytest.mark.parametrize("geometry", SHAPES)
def test_every_name_resolves_to_uniquely_named_patterns_that_fit_the_tester(geometry):
    names = [pattern.name for entry in entries(geometry) for pattern in entry.patterns]
    assert len(set(names)) == len(names)
    for entry in entries(geometry):
        assert resolve(entry.name, geometry) == list(entry.patterns)
        for pattern in entry.patterns:
            assert resolve(pattern.name, geometry) == [pattern]
            assert pattern.background.word <= geometry.word_mask
            assert len(pattern.elements) <= MAX_ELEMENTS
            assert all(len(element.operations) <= MAX_OPERATIONS for element in pattern.elements)


@pytest.mark.parametrize("name", ["bit-location", "dynamic-stress", "address-in-address"])
def test_every_bit_is_tested_as_zero_and_as_one(name):
    assert (np.array(bits_read(resolve(name, SMALL), SMALL)) == SMALL.word_mask).all()


def test_a_write_and_verify_tests_no_bit_both_ways():
    as_zero, as_one = bits_read(resolve("checkerboard", SMALL), SMALL)
    assert not (as_zero & as_one).any()


def test_bit_location_is_32_different_patterns_that_write_read_rewrite_and_read():
    patterns = resolve("bit-location", SMALL)
    assert len({words(pattern).tobytes() for pattern in patterns}) == len(patterns) == 32
    for pattern in patterns:
        assert [each.operations for each in pattern.elements] == [
            ("w0",),
            ("r0",),
            ("w1",),
            ("r1",),
        ]
        assert {element.order for element in pattern.elements} == {"up"}


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("zeros", [0x00, 0x00, 0x00, 0x00]),
        ("ones", [0xFF, 0xFF, 0xFF, 0xFF]),
        ("checkerboard", [0x55, 0xAA, 0xAA, 0x55]),
        ("inverse-checkerboard", [0xAA, 0x55, 0x55, 0xAA]),
        ("row-stripes", [0x00, 0x00, 0xFF, 0xFF]),
        ("inverse-row-stripes", [0xFF, 0xFF, 0x00, 0x00]),
        ("column-stripes", [0x00, 0xFF, 0x00, 0xFF]),
        ("inverse-column-stripes", [0xFF, 0x00, 0xFF, 0x00]),
        ("address-in-address", [0, 1, 16, 17]),
        ("retention-ones", [0xFF, 0xFF, 0xFF, 0xFF]),
    ],
)
def test_backgrounds_look_as_they_are_named(name, expected):
    assert first_words(name, Geometry(2, 4, 8, 8)) == expected


@pytest.mark.parametrize(
    ("name", "length"),
    [("mats+", 5), ("march-c-", 10), ("march-lr", 14), ("march-b", 17), ("march-ss", 22)],
)
def test_marches_have_their_published_length(name, length):
    assert sum(len(element.operations) for element in resolve(name, MODULE)[0].elements) == length


def test_word_backgrounds_of_a_16_bit_word_are_the_published_five():
    patterns = resolve("word-backgrounds", Geometry(4, 8192, 512, 16))
    assert [each.background.word for each in patterns] == [0, 0x5555, 0x3333, 0x0F0F, 0x00FF]


def test_a_lone_bit_walks_across_the_word():
    geometry = Geometry(1, 2, 2, 4)
    assert [each.background.word for each in resolve("walking-ones", geometry)] == [1, 2, 4, 8]
    assert [each.background.word for each in resolve("walking-zeros", geometry)] == [14, 13, 11, 7]


@pytest.mark.parametrize("name", ["retention-zeros", "retention-ones"])
def test_retention_patterns_pause_between_the_write_and_the_read(name):
    elements = resolve(name, MODULE)[0].elements
    assert [(each.operations, each.after_pause) for each in elements] == [
        (("w0",), False),
        (("r0",), True),
    ]


def test_a_seed_chooses_the_random_data_and_is_part_of_the_name():
    seven, eight = resolve("Random: 007", SMALL)[0], resolve("random:8", SMALL)[0]
    assert seven == resolve("random:7", SMALL)[0]
    assert seven.name == "random:7"
    assert (words(seven) != words(eight)).all()
    assert (words(resolve("inverse-random:7", SMALL)[0]) ^ words(seven) == SMALL.word_mask).all()


@pytest.mark.parametrize("text", ["March C-", " MARCH_C- ", "March  C−", "march‑c‑"])
def test_names_are_found_as_people_type_them(text):
    assert resolve(text, MODULE)[0].name == "march-c-"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("checkerbord", "Did you mean 'checkerboard'"),
        ("march-c", "Did you mean 'march-c-'"),
        ("", "burnin pattern list"),
        ("random:", "whole number from 0 to 4294967295"),
        ("random:-1", "whole number"),
        ("random:4294967296", "whole number"),
        ("March B = any(w0); any(r0)", "is a library pattern"),
    ],
)
def test_a_wrong_name_gets_help(text, message):
    with pytest.raises(ValueError, match=message):
        resolve(text, MODULE)
