"""The named blocks of the closed loop, and how several of them form one matrix."""

import numbers
from collections.abc import Sequence
from typing import Any, NamedTuple, final

import numpy as np

from lpvctrl.errors import DataError

#: The rows and columns of a matrix.
Shape = tuple[int, int]

#: The two factors of a plant or a controller, as indices.
NUMERATOR = 0
DENOMINATOR = 1


@final
class Form(NamedTuple):
    """A block is (a factor of K)·D⁻¹·(a factor of G), or with `complement` the identity less that."""

    controller: int
    plant: int
    complement: bool = False

    @property
    def scalar(self) -> tuple[int, int]:
        """The factors of G and of K whose product over D is the block of a single loop."""
        return (1 - self.plant, 1 - self.controller) if self.complement else (self.plant, self.controller)

    @property
    def sign(self) -> int:
        """The sign with which the product of the factors enters the block."""
        return -1 if self.complement else 1

    def shape(self, plant: Shape) -> Shape:
        """The block's outputs and inputs, given those of the plant."""
        outputs, inputs = plant
        rows = outputs if self.controller == DENOMINATOR else inputs
        columns = outputs if self.plant == DENOMINATOR else inputs
        return rows, columns


FORMS = {
    "S": Form(controller=DENOMINATOR, plant=DENOMINATOR),
    "SG": Form(controller=DENOMINATOR, plant=NUMERATOR),
    "KS": Form(controller=NUMERATOR, plant=DENOMINATOR),
    "T": Form(controller=DENOMINATOR, plant=DENOMINATOR, complement=True),
    "S_in": Form(controller=NUMERATOR, plant=NUMERATOR, complement=True),
    "T_in": Form(controller=NUMERATOR, plant=NUMERATOR),
}

#: The blocks that differ in a single loop.
BLOCKS = ("S", "SG", "KS", "T")

#: The channel from a general plant's disturbances to its performance outputs. It has no `Form`, but where only
#: its trend matters it counts as SG, which also ends at a plant's outputs.
OUTER = "zw"


@final
class Place(NamedTuple):
    """A block of this `form` in a `row` and a `column` of blocks.

    All blocks of a column share its `sign`, and the rest of each block's own sign belongs to its row.
    """

    form: Form
    row: int
    column: int
    sign: int = 1


def stacked(forms: Sequence[Form]) -> list[Place]:
    """The blocks below each other. Those that have different inputs also stand in different columns."""
    inputs = sorted({form.plant for form in forms})
    return [Place(form, row, inputs.index(form.plant)) for row, form in enumerate(forms)]


def in_matrix(forms: Sequence[Form], width: int, plant: Shape, label: str) -> list[Place]:
    """The blocks in rows of this `width`. They must be the response of some signals of the loop to others."""
    readings = [list(forms)]
    if plant == (1, 1):  # In a single loop T is T_in, and S_in is S.
        readings.insert(0, [Form(of_k, of_g) for of_g, of_k in (form.scalar for form in forms)])
    for reading in readings:
        places = [
            Place(form, *divmod(index, width), reading[0].sign * reading[index % width].sign)
            for index, form in enumerate(reading)
        ]
        if all(_fits(place, reading[place.row * width], reading[place.column]) for place in places):
            return places
    raise DataError(
        f"The blocks of {label} do not form a response of the loop: each row must be one signal, and each column "
        "one input. Take rows and columns from [['T_in', 'KS'], ['SG', 'S']] or from [['S_in', 'KS'], ['SG', "
        "'T']], in any order, or give the blocks channels of their own."
    )


def _fits(place: Place, first_in_row: Form, first_in_column: Form) -> bool:
    same_signals = place.form.controller == first_in_row.controller and place.form.plant == first_in_column.plant
    return same_signals and place.form.sign == first_in_row.sign * place.sign


def block_sizes(structure: Any) -> tuple[Shape, ...]:
    """The rows and columns of the channel that each block of an uncertainty's `structure` takes."""
    entries = structure.tolist() if isinstance(structure, np.ndarray) else structure
    if not isinstance(entries, list | tuple):
        entries = []
    pairs = [tuple(entry) if isinstance(entry, list | tuple) else (entry, entry) for entry in entries]
    if not pairs or not all(len(pair) == 2 and all(map(_is_size, pair)) for pair in pairs):
        raise DataError(
            f"structure must list the size of each complex block, such as [1, 1, 2]; got {structure!r}. A block "
            "that is not square is a pair: the channel's outputs that it takes, and the inputs that it drives."
        )
    return tuple((int(rows), int(columns)) for rows, columns in pairs)


def _is_size(value: Any) -> bool:
    return isinstance(value, numbers.Integral) and not isinstance(value, bool) and int(value) > 0
