"""The static faults of one or two cells, and which of them a march is certain to catch.

A fault is written <S/F/R>, or <Sa;Sv/F/R> for an aggressor and a victim: after the state or
operation S the victim holds F, and a read of it returns R.
"""

from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from typing import NamedTuple

from patterns.march import Element, Order

_VICTIM, _AGGRESSOR = 0, 1


class _Access(NamedTuple):
    cell: int
    writes: bool
    value: int
    """The value written, or the value that the cell holds when it is read."""


@dataclass(frozen=True)
class Primitive:
    family: str
    victim: int
    """The victim's state in which the fault acts."""
    aggressor: int | None
    """The aggressor's state in which it acts. None for a fault of one cell."""
    trigger: _Access | None
    """None for a state fault, which acts whenever its states hold."""
    then_holds: int
    then_reads: int | None = None

    def __str__(self) -> str:
        states = [str(self.victim), str(self.aggressor)]
        if self.trigger:
            states[self.trigger.cell] += f"{'rw'[self.trigger.writes]}{self.trigger.value}"
        condition = states[_VICTIM] if self.aggressor is None else ";".join(reversed(states))
        return (
            f"<{condition}/{self.then_holds}/{'-' if self.then_reads is None else self.then_reads}>"
        )

    def acts_on(self, cells: list[int]) -> bool:
        return cells[_VICTIM] == self.victim and self.aggressor in (None, cells[_AGGRESSOR])


def _catalogue() -> tuple[Primitive, ...]:
    faults = []
    for aggressor, held in product((None, 0, 1), (0, 1)):
        other, read = 1 - held, _Access(_VICTIM, False, held)
        on_victim = {
            "state": (None, other, None),
            "transition": (_Access(_VICTIM, True, other), held, None),
            "write destructive": (_Access(_VICTIM, True, held), other, None),
            "read destructive": (read, other, other),
            "deceptive read destructive": (read, other, held),
            "incorrect read": (read, held, other),
        }
        for name, effect in on_victim.items():
            coupled = "state coupling" if name == "state" else f"coupled {name}"
            faults.append(
                Primitive(name if aggressor is None else coupled, held, aggressor, *effect)
            )
        if aggressor is not None:
            disturbances = {
                "a changing write": _Access(_AGGRESSOR, True, 1 - aggressor),
                "a same-value write": _Access(_AGGRESSOR, True, aggressor),
                "a read": _Access(_AGGRESSOR, False, aggressor),
            }
            for name, trigger in disturbances.items():
                faults.append(Primitive(f"disturb by {name}", held, aggressor, trigger, other))
    return tuple(faults)


PRIMITIVES = _catalogue()


@lru_cache(maxsize=1024)
def always_caught(
    elements: tuple[Element, ...], victim_zero: int, aggressor_zero: int, aggressor_below: bool
) -> int:
    """Return a mask over PRIMITIVES of those caught from any start and for any choice of `any`.

    The two cells are in different words, whose backgrounds give them these values for "0".
    """
    zeros = (victim_zero, aggressor_zero)
    upwards = (_AGGRESSOR, _VICTIM) if aggressor_below else (_VICTIM, _AGGRESSOR)
    visits = {Order.UP: [upwards], Order.DOWN: [upwards[::-1]], Order.ANY: [upwards, upwards[::-1]]}
    caught = 0
    for number, fault in enumerate(PRIMITIVES):
        # The contents that some choice so far can reach with no wrong read yet.
        unnoticed = {(0, 0), (0, 1), (1, 0), (1, 1)}
        for element in elements:
            outcomes = (
                _run_element(element, visit, zeros, fault, contents)
                for contents in unnoticed
                for visit in visits[element.order]
            )
            unnoticed = {contents for contents in outcomes if contents}
        caught |= (not unnoticed) << number
    return caught


def _run_element(
    element: Element,
    visit: tuple[int, int],
    zeros: tuple[int, int],
    fault: Primitive,
    contents: tuple[int, int],
) -> tuple[int, int] | None:
    """Return the contents afterwards, or None if a read was wrong."""
    cells = list(contents)
    for cell, operation in product(visit, element.operations):
        if fault.trigger is None and fault.acts_on(cells):
            cells[_VICTIM] = fault.then_holds
        value, read = zeros[cell] ^ operation.inverted, cells[cell]
        access = _Access(cell, operation.writes, value if operation.writes else read)
        triggered = access == fault.trigger and fault.acts_on(cells)
        if operation.writes:
            cells[cell] = value
        if triggered:
            cells[_VICTIM] = fault.then_holds
            read = read if fault.then_reads is None else fault.then_reads
        if not operation.writes and read != value:
            return None
    return cells[_VICTIM], cells[_AGGRESSOR]
