"""The second evaluator: a formula as it was read, computed from the definitions of its operators.

It imports nothing from the prover, so the two do not err together. It may give no value; a value
that it gives is a ball whose radius holds the rounding and an estimate of every truncation.
"""

from symqueue.verification.plain.interpreter import PlainEvaluator
from symqueue.verification.plain.numbers import Diverges, NoValue, Undefined, Value

__all__ = ["Diverges", "NoValue", "PlainEvaluator", "Undefined", "Value"]
