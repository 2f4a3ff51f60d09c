"""Matrices of unknown order as sums of tensor diagrams, in which much of the algebra commutes.

One square matrix of each order is singled out. Its functions commute, so adjacent ones merge into
one function of an eigenvalue, which sits on an edge of the diagram. All other matrices are letters,
and a product is a word of letters joined by edges. A Kronecker product has one word for each
factor, and one function may couple them: the inverse of a Kronecker sum is 1 / (x + y).
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import sympy

ONES = sympy.Symbol("#ones")  # the letter of a row or a column of ones


class NotApplicable(Exception):
    """The matrices do not take this form, at least with the choices made."""


@dataclass(frozen=True)
class Edge:
    order: sympy.Expr
    eigenvalue: sympy.Symbol = field(default_factory=lambda: sympy.Dummy("x"))


# It is open at an end that is an edge. A word that is closed at both ends is a number.
Word = tuple[Edge | sympy.Basic, ...]


def edges(word: Word) -> list[Edge]:
    return [part for part in word if isinstance(part, Edge)]


def is_closed(word: Word) -> bool:
    return not isinstance(word[0], Edge) and not isinstance(word[-1], Edge)


def signature(word: Word) -> tuple[sympy.Basic, ...]:
    """What two words share if they differ only in the names of their eigenvalues."""
    return tuple(part.order if isinstance(part, Edge) else part for part in word)


@dataclass(frozen=True)
class Diagram:
    """`rows` and `columns` are the open ends, in the order of the Kronecker factors."""

    factor: sympy.Expr
    words: tuple[Word, ...] = ()
    rows: tuple[Edge, ...] = ()
    columns: tuple[Edge, ...] = ()

    def scaled(self, by: sympy.Expr) -> Diagram:
        return replace(self, factor=self.factor * by)

    def renamed(self, given: dict[Edge, Edge]) -> Diagram:
        """A copy that shares no eigenvalue with any other diagram, but for those given."""
        new = {x: given.get(x) or Edge(x.order) for y in self.words for x in edges(y)}
        return Diagram(
            self.factor.xreplace({x.eigenvalue: y.eigenvalue for x, y in new.items()}),
            tuple(tuple(new.get(part, part) for part in word) for word in self.words),
            tuple(new[end] for end in self.rows),
            tuple(new[end] for end in self.columns),
        )

    def kron(self, other: Diagram) -> Diagram:
        """The Kronecker product; for a number, the multiple."""
        other = other.renamed({})
        ends = self.rows + other.rows, self.columns + other.columns
        return Diagram(self.factor * other.factor, self.words + other.words, *ends)

    def times(self, other: Diagram) -> Diagram:
        if [end.order for end in self.columns] != [end.order for end in other.rows]:
            raise NotApplicable
        other = other.renamed(dict(zip(other.rows, self.columns, strict=True)))
        onward = {word[0]: word[1:] for word in other.words if word[0] in other.rows}
        joined = tuple(word + onward.get(word[-1], ()) for word in self.words)
        apart = tuple(word for word in other.words if word[0] not in other.rows)
        return Diagram(self.factor * other.factor, joined + apart, self.rows, other.columns)

    def in_standard_names(self) -> Diagram:
        """Open words in the order of their ends, with eigenvalues named by their place."""
        ends = [*self.rows, *self.columns]

        def place(word: Word) -> int:
            found = (ends.index(x) for x in (word[0], word[-1]) if x in ends)
            return next(found, len(ends))

        ordered = replace(self, words=tuple(sorted(self.words, key=place)))
        parts = (x for word in ordered.words if not is_closed(word) for x in edges(word))
        return ordered.renamed(
            {x: Edge(x.order, sympy.Symbol(f"#open{n}")) for n, x in enumerate(parts)}
        )


def identity_diagram(orders: list[sympy.Expr]) -> Diagram:
    """The identity on the Kronecker product of spaces of these orders."""
    ends = tuple(map(Edge, orders))
    return Diagram(sympy.S.One, tuple((end,) for end in ends), ends, ends)


def letter_diagram(letter: sympy.Basic, rows: sympy.Expr, columns: sympy.Expr) -> Diagram:
    """A matrix of which nothing is known. It has an open end on each side whose order is not 1."""
    left, right = (() if order == 1 else (Edge(order),) for order in (rows, columns))
    return Diagram(sympy.S.One, ((*left, letter, *right),), left, right)
