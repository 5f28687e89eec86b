import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from patterns.backgrounds import Background, Source
from patterns.geometry import Geometry
from patterns.library import resolve
from patterns.march import MAX_ELEMENTS, MAX_OPERATIONS, Element, Operation, Order
from patterns.notation import format_march, parse_march

X16 = Geometry(4, 8192, 512, 16)


@st.composite
def marches(draw):
    elements, held = [], None
    for number in range(draw(st.integers(1, MAX_ELEMENTS - 1))):
        operations = []
        for choice in draw(st.lists(st.sampled_from("01r"), min_size=1, max_size=MAX_OPERATIONS)):
            reads = choice == "r" and held is not None
            held = held if reads else choice.replace("r", "0")
            operations.append(Operation("rw"[not reads] + held))
        pause = number > 0 and draw(st.booleans())
        elements.append(Element(draw(st.sampled_from(Order)), tuple(operations), pause))
    return (*elements, Element(Order.ANY, (Operation("r" + held),)))


@given(marches(), st.booleans())
def test_a_march_reads_back_as_it_was_written(elements, arrows):
    assert parse_march(format_march(elements, arrows), X16).elements == elements


@given(marches(), st.sampled_from(["", "Checkerboard :", "random : 5:", "0xA5:"]))
def test_the_name_of_an_unnamed_march_resolves_to_the_same_pattern(elements, background):
    (pattern,) = resolve(background + format_march(elements, arrows=True), X16)
    assert resolve(pattern.name, X16) == [pattern]


@given(marches(), st.data())
def test_a_damaged_march_is_refused_clearly_or_is_still_sound(elements, data):
    text = format_march(elements)
    at = data.draw(st.integers(0, len(text) - 1))
    text = text[:at] + data.draw(st.text("rw01(),;:={}⇑ x\n", max_size=2)) + text[at + 1 :]
    try:
        pattern = parse_march(text, X16)
    except ValueError as error:
        assert re.match("march notation, character|there is no background|the name", str(error))
        return
    operations = [operation for element in pattern.elements for operation in element.operations]
    assert operations == re.findall("[rw][01]", text[text.index("(") :].replace(" ", ""))
    assert re.fullmatch("(w0(r0)*|w1(r1)*)+", "".join(operations))


@pytest.mark.parametrize(
    "text",
    [
        "any(w0); up(r0,w1); down(r1,w0)",
        "{⇕(w0); ⇑(r0,w1); ⇓(r1,w0)}",
        "{ ↕ (w0), ↑ (r0, w1), ↓ (r1, w0) }",
        "⇕(w₀)⇑(r₀,w₁)⇓(r₁,w₀)",
        "\ufeff↕\ufe0f(w0);\u00a0⇑(r0w1); ⇓(r 1 w 0)",
        "ANY(W0);\r\n  Up(R0, W1);\r\n\tDown(R1, W0);\r\n",
    ],
)
def test_mats_plus_is_read_however_it_is_typeset(text):
    pattern = parse_march(text, X16)
    assert pattern.name == "any(w0); up(r0,w1); down(r1,w0)"
    assert pattern.elements == (
        Element(Order.ANY, (Operation.W0,)),
        Element(Order.UP, (Operation.R0, Operation.W1)),
        Element(Order.DOWN, (Operation.R1, Operation.W0)),
    )


def test_a_march_takes_a_name_a_background_and_a_pause():
    pattern = parse_march("Hold 2 = random:9: {any(w0); Del; any(r0)}", X16)
    assert pattern.name == "Hold 2"
    assert pattern.background == Background(source=Source.RANDOM, seed=9)
    assert [element.after_pause for element in pattern.elements] == [False, True]


@pytest.mark.parametrize(
    ("digits", "width", "word"),
    [("5", 16, 0x5555), ("00ff", 48, 0x00FF00FF00FF), ("5555", 8, 0x55), ("0001", 8, 1)],
)
def test_hexadecimal_digits_repeat_to_fill_the_word(digits, width, word):
    pattern = parse_march(f"0x{digits}: any(w0,r0)", Geometry(1, 2, 2, width))
    assert pattern.background.word == word


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("any(w0); upp(r0)", "character 10: expected up, down, any, an arrow"),
        ("any(w0); up r0", "character 13: expected '(', found 'r0'"),
        ("any(w0); up(r0", "character 15: expected ',' or ')', found the end"),
        ("any(w0); up(r2)", "character 13: expected r0, r1, w0 or w1, found 'r2'"),
        ("any(w0); up()", "expected r0, r1, w0 or w1, found ')'"),
        ("any(w0); up(r0,)", "expected r0, r1, w0 or w1, found ')'"),
        ("{any(w0); up(r0)", "character 1: this '{' needs a '}'"),
        ("up(r0,w1)", "r0 reads before any write"),
        ("any(w0); up(r1)", "character 13: r1 follows w0, so a good part would fail; read r0"),
        ("any(w0); any(w1)", "never reads"),
        ("pause; any(w0,r0)", "put the pause after a write"),
        ("any(w0,r0); pause", "nothing follows this pause"),
        ("any(w0); pause; pause; any(r0)", "two pauses in a row"),
        ("any(w0" + ",r0" * MAX_OPERATIONS + ")", f"holds {MAX_OPERATIONS} operations"),
        ("any(w0)" + ";any(r0)" * MAX_ELEMENTS, f"holds {MAX_ELEMENTS} elements"),
        ("chequerboard: any(w0,r0)", "Did you mean 'checkerboard'"),
        ("0x12345: any(w0,r0)", "does not fit a word of 16 bits"),
        ("0x" + "5" * 17 + ": any(w0,r0)", "at most 16 hexadecimal digits"),
        ("= any(w0,r0)", "the name before '='"),
    ],
)
def test_a_mistake_is_named_with_its_place(text, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        parse_march(text, X16)


@pytest.mark.parametrize(
    "text",
    ["a" * 5000 + ": any(w0,r0)", "random:" + "9" * 5000, "9" * 5000, "a\x1b[2J\n: any(w0,r0)"],
    ids=["background", "seed", "name", "control characters"],
)
def test_a_message_quotes_only_a_short_and_printable_piece(text):
    with pytest.raises(ValueError) as refusal:
        resolve(text, X16)
    assert len(str(refusal.value)) < 500
    assert str(refusal.value).isprintable()


@pytest.mark.parametrize("background", ["Row Stripes", "row_stripes", "ROW–STRIPES "])
def test_a_background_may_be_spelt_as_loosely_as_a_pattern(background):
    assert resolve(f"{background}: any(w0,r0)", X16) == resolve("row-stripes: any(w0,r0)", X16)
