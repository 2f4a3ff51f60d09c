"""Matrices of unknown order as sums of diagrams, in which much of the algebra commutes.

One square matrix of each order is singled out. Its functions commute, so on each stretch of a
product they merge into one function of an eigenvalue. Other matrices are letters between the
stretches, and together these make a strand. A Kronecker product lays strands side by side, and one
function may couple them: the inverse of a Kronecker sum is 1 / (x + y).
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import sympy

ONES = sympy.Symbol("#ones")  # the letter of a row or a column of ones


class Unsuited(Exception):
    """The matrices do not take this form, at least with the choices made."""


@dataclass(frozen=True)
class Stretch:
    order: sympy.Expr
    eigenvalue: sympy.Symbol


# It is open at an end that is a stretch. A strand that is closed at both ends is a number.
Strand = tuple[Stretch | sympy.Basic, ...]


def stretch(order: sympy.Expr) -> Stretch:
    return Stretch(order, sympy.Dummy("x"))


def stretches(strand: Strand) -> list[Stretch]:
    return [part for part in strand if isinstance(part, Stretch)]


def is_closed(strand: Strand) -> bool:
    return not isinstance(strand[0], Stretch) and not isinstance(strand[-1], Stretch)


def spelling(strand: Strand) -> tuple[sympy.Basic, ...]:
    """What two strands share if they differ only in the names of their eigenvalues."""
    return tuple(part.order if isinstance(part, Stretch) else part for part in strand)


@dataclass(frozen=True)
class Diagram:
    """`rows` and `columns` are the open ends, in the order of the Kronecker factors."""

    factor: sympy.Expr
    strands: tuple[Strand, ...] = ()
    rows: tuple[Stretch, ...] = ()
    columns: tuple[Stretch, ...] = ()

    def scaled(self, by: sympy.Expr) -> Diagram:
        return replace(self, factor=self.factor * by)

    def renamed(self, given: dict[Stretch, Stretch]) -> Diagram:
        """A copy that shares no eigenvalue with any other diagram, but for those given."""
        new = {x: given.get(x) or stretch(x.order) for y in self.strands for x in stretches(y)}
        return Diagram(
            self.factor.xreplace({x.eigenvalue: y.eigenvalue for x, y in new.items()}),
            tuple(tuple(new.get(part, part) for part in strand) for strand in self.strands),
            tuple(new[end] for end in self.rows),
            tuple(new[end] for end in self.columns),
        )

    def beside(self, other: Diagram) -> Diagram:
        """The Kronecker product; for a number, the multiple."""
        other = other.renamed({})
        ends = self.rows + other.rows, self.columns + other.columns
        return Diagram(self.factor * other.factor, self.strands + other.strands, *ends)

    def times(self, other: Diagram) -> Diagram:
        if [end.order for end in self.columns] != [end.order for end in other.rows]:
            raise Unsuited
        other = other.renamed(dict(zip(other.rows, self.columns, strict=True)))
        onward = {strand[0]: strand[1:] for strand in other.strands if strand[0] in other.rows}
        joined = tuple(strand + onward.get(strand[-1], ()) for strand in self.strands)
        apart = tuple(strand for strand in other.strands if strand[0] not in other.rows)
        return Diagram(self.factor * other.factor, joined + apart, self.rows, other.columns)

    def in_standard_names(self) -> Diagram:
        """Open strands in the order of their ends, with eigenvalues named by their place."""
        ends = [*self.rows, *self.columns]

        def place(strand: Strand) -> int:
            found = (ends.index(x) for x in (strand[0], strand[-1]) if x in ends)
            return next(found, len(ends))

        ordered = replace(self, strands=tuple(sorted(self.strands, key=place)))
        parts = (
            x for strand in ordered.strands if not is_closed(strand) for x in stretches(strand)
        )
        return ordered.renamed(
            {x: Stretch(x.order, sympy.Symbol(f"#open{n}")) for n, x in enumerate(parts)}
        )


def through(orders: list[sympy.Expr]) -> Diagram:
    """The identity on the Kronecker product of spaces of these orders."""
    ends = tuple(map(stretch, orders))
    return Diagram(sympy.S.One, tuple((end,) for end in ends), ends, ends)


def lettered(letter: sympy.Basic, rows: sympy.Expr, columns: sympy.Expr) -> Diagram:
    """A matrix of which nothing is known. It has an open end on each side whose order is not 1."""
    left, right = (() if order == 1 else (stretch(order),) for order in (rows, columns))
    return Diagram(sympy.S.One, ((*left, letter, *right),), left, right)
