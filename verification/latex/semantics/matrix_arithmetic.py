"""Arithmetic on scalars and matrices together, with order kept and shapes checked."""

from collections.abc import Sequence

import sympy

from symqueue.verification.latex.builders import Builders, Unsized
from symqueue.verification.latex.semantics import scalars
from symqueue.verification.latex.semantics.matrix_sizes import Sizes
from symqueue.verification.latex.syntax.formula_errors import Shape, ShapeMismatch, Unreadable

# A value and the offset at which it was written.
Placed = tuple[sympy.Expr, int]
_ONE = sympy.S.One


class SizesNeeded(Exception):
    """A matrix without a size was met: infer the shapes first."""


class Algebra:
    """Builds values. Once it meets an Unsized, it needs the `sizes` from a ShapeInference."""

    def __init__(self, builders: Builders, sizes: Sizes | None = None) -> None:
        self.builders = builders
        self.sizes = sizes

    def shape(self, value: sympy.Expr) -> Shape:
        rows, columns = value.shape if value.is_Matrix else (1, 1)
        return _ONE * rows, _ONE * columns

    def fits(self, left: sympy.Expr, right: sympy.Expr) -> bool:
        return bool(left == right or sympy.expand(left - right) == 0)

    def unsized(self, kind: Unsized, offset: int) -> sympy.Expr:
        if self.sizes is None:
            raise SizesNeeded
        size = self.sizes.at(offset)
        if kind is Unsized.IDENTITY:
            return sympy.Identity(size)
        return self.builders.ones(*((size, _ONE) if kind is Unsized.ONES else (_ONE, size)))

    def as_matrix(self, value: sympy.Expr) -> sympy.Expr:
        return value if value.is_Matrix else sympy.ImmutableMatrix([[value]])

    def lowered(self, value: sympy.Expr) -> sympy.Expr:
        """A 1 x 1 matrix as a scalar; anything else as it is."""
        is_entry = value.is_Matrix and self.shape(value) == (1, 1)
        return self.builders.scalar(value) if is_entry else value

    def scalar(self, value: sympy.Expr, offset: int) -> sympy.Expr:
        if value.is_Matrix and not all(self.fits(size, _ONE) for size in self.shape(value)):
            raise Unreadable("a matrix stands where a number is needed", offset)
        return self.lowered(value)

    def alike(self, values: Sequence[Placed], action: str) -> list[sympy.Expr]:
        """The values in one shape. A zero takes any shape, and 1 x 1 matrices become scalars."""
        shaped = [(value, offset) for value, offset in values if value not in (0, sympy.nan)]
        for value, offset in shaped[1:]:
            left, right = self.shape(shaped[0][0]), self.shape(value)
            if not all(map(self.fits, left, right)):
                raise ShapeMismatch(f"cannot {action}", offset, left, right)
        if not shaped or self.shape(shaped[0][0]) == (1, 1):
            return [self.lowered(value) for value, _ in values]
        zero = sympy.ZeroMatrix(*self.shape(shaped[0][0]))
        return [zero if not value.is_Matrix and value == 0 else value for value, _ in values]

    def add(self, terms: Sequence[Placed]) -> sympy.Expr:
        values = self.alike(terms, "add") if len(terms) > 1 else [terms[0][0]]
        if sympy.nan in values:
            return sympy.nan
        return (
            self.matrix_sum(values) if values[0].is_Matrix else scalars.total(values, terms[0][1])
        )

    def negated(self, value: sympy.Expr) -> sympy.Expr:
        return self.matrix_product(-_ONE, value) if value.is_Matrix else -value

    def matrix_sum(self, values: Sequence[sympy.Expr]) -> sympy.Expr:
        if len(values) == 1 or all(map(_is_explicit, values)):
            return sum(values[1:], values[0])
        return sympy.MatAdd(*_flattened(values, sympy.MatAdd))

    def multiply(self, factors: Sequence[Placed]) -> sympy.Expr:
        """The product. A run of matrices that gives 1 x 1 may act as a scalar on its neighbours."""
        numbers: list[sympy.Expr] = []
        runs: list[Placed] = []
        for value, offset in factors:
            if not value.is_Matrix:
                numbers.append(value)
                continue
            if runs and self.chains(runs[-1][0], value):
                value, offset = self.matrix_product(runs[-1][0], value), runs.pop()[1]
            elif runs and self.shape(runs[-1][0]) == (1, 1):
                numbers.append(self.lowered(runs.pop()[0]))
            if runs and self.shape(value) == (1, 1):
                numbers.append(self.lowered(value))
            else:
                runs.append((value, offset))
        if len(runs) > 1:
            shapes = self.shape(runs[0][0]), self.shape(runs[1][0])
            raise ShapeMismatch("cannot multiply", runs[1][1], *shapes)
        number = scalars.product(numbers, factors[0][1])
        if not runs or number is sympy.nan:
            return number
        return runs[0][0] if number == 1 else self.matrix_product(number, runs[0][0])

    def chains(self, left: sympy.Expr, right: sympy.Expr) -> bool:
        return self.fits(self.shape(left)[1], self.shape(right)[0])

    def matrix_product(self, left: sympy.Expr, right: sympy.Expr) -> sympy.Expr:
        # SymPy's own `*` would cancel M M^-1 and diagonalise to take a symbolic power.
        if _is_explicit(left) and _is_explicit(right):
            return left * right
        factors = _flattened((left, right), sympy.MatMul)
        number = sympy.Mul(*(factor for factor in factors if not factor.is_Matrix))
        matrices = [factor for factor in factors if factor.is_Matrix]
        if number == 1:
            return sympy.MatMul(*matrices) if matrices[1:] else matrices[0]
        return sympy.MatMul(number, *matrices)

    def square(self, matrix: sympy.Expr, offset: int) -> sympy.Expr:
        rows, columns = self.shape(matrix)
        if not self.fits(rows, columns):
            reason = "a square matrix is needed here, but it and its transpose have"
            raise ShapeMismatch(reason, offset, (rows, columns), (columns, rows))
        return self.as_matrix(matrix)

    def power(self, base: sympy.Expr, exponent: sympy.Expr, offset: int) -> sympy.Expr:
        base = self.lowered(base)
        if base is sympy.E:
            return self.exp(exponent, offset)
        exponent = self.scalar(exponent, offset)
        if not base.is_Matrix or exponent is sympy.nan:
            return scalars.power(base, exponent, offset)
        scalars.check_size(exponent, "an exponent", offset)
        base = self.square(base, offset)
        if exponent.is_negative:
            base, exponent = self.builders.inverse(base), -exponent
        return base if exponent == 1 else self.matrix_power(base, exponent)

    def matrix_power(self, base: sympy.Expr, exponent: sympy.Expr) -> sympy.Expr:
        return sympy.MatPow(base, exponent)

    def exp(self, exponent: sympy.Expr, offset: int) -> sympy.Expr:
        exponent = self.lowered(exponent)
        if not exponent.is_Matrix:
            return scalars.applied(sympy.exp, offset, exponent)
        square = self.square(exponent, offset)
        return self.builders.matrix_exp(square)

    def determinant(self, matrix: sympy.Expr, offset: int) -> sympy.Expr:
        return sympy.Determinant(self.square(matrix, offset))

    def kronecker_product(self, left: sympy.Expr, right: sympy.Expr, _: int) -> sympy.Expr:
        return self.builders.kronecker_product(self.as_matrix(left), self.as_matrix(right))

    def kronecker_sum(self, left: sympy.Expr, right: sympy.Expr, offset: int) -> sympy.Expr:
        return self.builders.kronecker_sum(*(self.square(m, offset) for m in (left, right)))

    def table(self, cells: Sequence[Sequence[Placed]]) -> sympy.Expr:
        """A matrix of numbers or of blocks, in which a zero is as large as its row and column."""
        if not any(self.shape(value) != (1, 1) for row in cells for value, _ in row):
            return sympy.ImmutableMatrix([[self.lowered(v) for v, _ in row] for row in cells])
        heights = [self.common_size(row, 0) for row in cells]
        widths = [self.common_size(column, 1) for column in zip(*cells, strict=True)]
        return self.blocks([[value for value, _ in row] for row in cells], heights, widths)

    def common_size(self, cells: Sequence[Placed], axis: int) -> sympy.Expr:
        shaped = [(self.shape(value), offset) for value, offset in cells if value != 0]
        if not shaped:
            raise Unreadable("the size of this line of zero blocks is not known", cells[0][1])
        for shape, offset in shaped[1:]:
            if not self.fits(shaped[0][0][axis], shape[axis]):
                raise ShapeMismatch("cannot line up blocks of", offset, shaped[0][0], shape)
        return shaped[0][0][axis]

    def blocks(
        self, cells: list[list[sympy.Expr]], heights: list[sympy.Expr], widths: list[sympy.Expr]
    ) -> sympy.Expr:
        return sympy.BlockMatrix(
            [
                [
                    sympy.ZeroMatrix(height, width) if value == 0 else self.as_matrix(value)
                    for value, width in zip(row, widths, strict=True)
                ]
                for row, height in zip(cells, heights, strict=True)
            ]
        )


def _is_explicit(value: sympy.Expr) -> bool:
    return isinstance(value, sympy.MatrixBase) or not value.is_Matrix


def _flattened(values: Sequence[sympy.Expr], kind: type[sympy.Expr]) -> list[sympy.Expr]:
    return [
        part for value in values for part in (value.args if isinstance(value, kind) else [value])
    ]


def _of_shape(rows: sympy.Expr, columns: sympy.Expr) -> sympy.Expr:
    return sympy.MatrixSymbol("shaped", rows, columns)


class _ShapeBuilders(Builders):
    def inverse(self, matrix: sympy.Expr) -> sympy.Expr:
        return matrix

    def scalar(self, matrix: sympy.Expr) -> sympy.Expr:
        return sympy.Dummy()


class ShapeInference(Algebra):
    """A first pass that follows shapes alone, to find the sizes that the formula leaves out."""

    sizes: Sizes

    def __init__(self) -> None:
        super().__init__(_ShapeBuilders(), Sizes())

    def shape(self, value: sympy.Expr) -> Shape:
        rows, columns = super().shape(value)
        if value.is_Matrix and not self.sizes.is_open(rows * columns):
            self.sizes.given |= {self.sizes.value(rows), self.sizes.value(columns)}
        return self.sizes.value(rows), self.sizes.value(columns)

    def fits(self, left: sympy.Expr, right: sympy.Expr) -> bool:
        return self.sizes.equate(left, right)

    def square(self, matrix: sympy.Expr, offset: int) -> sympy.Expr:
        rows = self.shape(super().square(matrix, offset))[0]
        return _of_shape(rows, rows)

    def chains(self, left: sympy.Expr, right: sympy.Expr) -> bool:
        inner = self.shape(left)[1] * self.shape(right)[0]
        if (1, 1) in (self.shape(left), self.shape(right)) and self.sizes.is_open(inner):
            self.sizes.probably_one.append(inner)
            return False
        return super().chains(left, right)

    def matrix_sum(self, values: Sequence[sympy.Expr]) -> sympy.Expr:
        return _of_shape(*self.shape(values[0]))

    def matrix_product(self, left: sympy.Expr, right: sympy.Expr) -> sympy.Expr:
        return _of_shape(self.shape(left)[0], self.shape(right)[1]) if left.is_Matrix else right

    def matrix_power(self, base: sympy.Expr, exponent: sympy.Expr) -> sympy.Expr:
        return base

    def kronecker_product(self, left: sympy.Expr, right: sympy.Expr, _: int) -> sympy.Expr:
        (a, b), (c, d) = self.shape(left), self.shape(right)
        self.sizes.factorings += [(a, c), (b, d)]
        if type(left) is type(right) and isinstance(left, sympy.Identity | sympy.OneMatrix):
            self.sizes.twins += [(a, c), (b, d)]
        return _of_shape(a * c, b * d)

    def kronecker_sum(self, left: sympy.Expr, right: sympy.Expr, offset: int) -> sympy.Expr:
        first, second = (self.square(matrix, offset) for matrix in (left, right))
        return self.kronecker_product(first, second, offset)

    def blocks(
        self, cells: list[list[sympy.Expr]], heights: list[sympy.Expr], widths: list[sympy.Expr]
    ) -> sympy.Expr:
        return _of_shape(sympy.Add(*heights), sympy.Add(*widths))
