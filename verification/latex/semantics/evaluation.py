"""From the grammar's tree to SymPy: sums, products and the scope of bound variables."""

from collections.abc import Sequence

import lark
import sympy

from symqueue.verification.latex.parsing.parser import (
    Node,
    ambiguous,
    is_terminal,
    items_of,
    lexeme_of,
)
from symqueue.verification.latex.semantics import binding, ellipses, operands, scalars
from symqueue.verification.latex.semantics.reader import Reader


class Evaluator(Reader):
    def node(self, node: Node) -> sympy.Expr:
        if isinstance(node, lark.Token):
            return operands.value(self, lexeme_of(node))
        rules = {
            "sum": self._sum,
            "term": self._kronecker,
            "kronecker": self._kronecker,
            "product": self._product,
            "factorial": self._factorial,
            "function": self._function,
            "operator": self._operator,
            "integral": self._integral,
        }
        return rules[node.data](node.children)

    def _sum(self, children: Sequence[Node]) -> sympy.Expr:
        nodes, signs, sign = [], [], 1
        for child in children:
            if is_terminal(child, "SIGN"):
                sign *= -1 if lexeme_of(child).item.text == "-" else 1
            else:
                nodes.append(child)
                signs.append(sign)
                sign = 1
        terms = ellipses.written_out(self, nodes, signs, self.builders.sum, sympy.Add)
        negated = self.algebra.negated
        return self.algebra.add(
            [(v if signs[i] > 0 else negated(v), at) for i, (v, at) in terms.items()]
        )

    def _kronecker(self, children: Sequence[Node]) -> sympy.Expr:
        result = self.node(children[0])
        for mark, child in zip(children[1::2], children[2::2], strict=True):
            adds = is_terminal(mark, "OPLUS")
            join = self.algebra.kronecker_sum if adds else self.algebra.kronecker_product
            result = join(result, self.node(child), lexeme_of(mark).item.start)
        return result

    def _product(self, children: Sequence[Node]) -> sympy.Expr:
        _check_juxtaposition(children)
        nodes = [child for child in children if not is_terminal(child, "TIMES", "SLASH")]
        pairs = zip(children, children[1:], strict=False)
        below = {id(child) for mark, child in pairs if is_terminal(mark, "SLASH")}
        powers = [-1 if id(node) in below else 1 for node in nodes]
        factors = ellipses.written_out(self, nodes, powers, self.builders.product, sympy.Mul)
        return self.algebra.multiply(
            [
                (self.reciprocal(value, offset) if id(nodes[i]) in below else value, offset)
                for i, (value, offset) in factors.items()
            ]
        )

    def _factorial(self, children: Sequence[Node]) -> sympy.Expr:
        value, offset = self.placed(children[0])
        marks = [lexeme_of(child).item for child in children[1:]]
        if len(marks) > 2 or any(mark.sup for mark in marks[:-1]):
            raise ambiguous("repeated factorials", marks[0])
        function = sympy.factorial if len(marks) == 1 else sympy.factorial2
        result = scalars.applied(function, offset, self.algebra.scalar(value, offset))
        return operands.raised(self, result, marks[-1].sup)

    def _function(self, children: Sequence[Node]) -> sympy.Expr:
        return operands.function(self, lexeme_of(children[0]).item, [self.node(children[1])])

    def _operator(self, children: Sequence[Node]) -> sympy.Expr:
        return binding.operator(self, lexeme_of(children[0]), children[1])

    def _integral(self, children: Sequence[Node]) -> sympy.Expr:
        body = children[1] if len(children) == 3 else None
        return binding.integral(self, lexeme_of(children[0]).item, body, lexeme_of(children[-1]))


def _is_bare_function(node: Node) -> bool:
    return isinstance(node, lark.Tree) and node.data == "function"


def _check_juxtaposition(children: Sequence[Node]) -> None:
    """Refuse the products that authors mean in two ways."""
    for i, (left, right) in enumerate(zip(children, children[1:], strict=False)):
        if is_terminal(left, "TIMES", "SLASH") or is_terminal(right, "TIMES", "SLASH"):
            continue
        first, second = items_of(left), items_of(right)
        if i and is_terminal(children[i - 1], "SLASH"):
            raise ambiguous("this factor may be above or below the /", second[0])
        if _is_bare_function(left) and not _is_bare_function(right):
            raise ambiguous(f"this factor may be inside or outside {first[0].text}", second[0])
        whole = all(item.is_digit and not item.sup for item in first)
        parts = second[0].parts if second[0].text == r"\frac" else ()
        if whole and parts and all(item.is_digit and not item.sup for item in sum(parts, ())):
            raise ambiguous("a mixed number or a product", first[0])
