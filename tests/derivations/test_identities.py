"""Every second form that a derivation records must agree with its first."""

import itertools

import pytest
import sympy

from reference.samples import SAMPLES
from symqueue.derivations.core.lemmas import LEMMAS
from symqueue.derivations.core.nodes import substitute
from symqueue.derivations.instance import Instance
from symqueue.derivations.models.registry import find_model, model_names
from symqueue.readers.values import ValueReader

CASES = [(name, case.name) for name in model_names() for case in find_model(name).cases]


def instances(name, case):
    model = find_model(name)
    for given in SAMPLES[name]:
        instance = Instance(model, ValueReader(given).parameters(model.description))
        if case in instance.fitting_cases():
            yield instance


def points(variables):
    choices = [
        [k for k in range(4) if k or not x.is_positive]
        if x.is_integer
        else [sympy.Rational(2, 7 + i)]
        for i, x in enumerate(variables)
    ]
    return (dict(zip(variables, values, strict=True)) for values in itertools.product(*choices))


@pytest.mark.parametrize(("name", "case_name"), CASES)
def test_identities_hold(name, case_name):
    case = next(case for case in find_model(name).cases if case.name == case_name)
    evaluators = [instance.case_evaluator(case, 30) for instance in instances(name, case)]
    assert evaluators, "tests/reference/samples.py has no parameters for this case"
    for identity in evaluators[0].derivation.identities:
        compared = 0
        for evaluator, point in itertools.product(evaluators[-3:], points(identity.variables)):
            scope = {**evaluator.inputs, **{x: sympy.S(value) for x, value in point.items()}}
            if evaluator.evaluate(identity.where, scope) is sympy.true:
                left, right = (
                    evaluator.evaluate(x, scope) for x in (identity.left, identity.right)
                )
                gaps = (left - right) if left.is_Matrix else [left - right]
                assert all(abs(gap) < 1e-20 for gap in gaps), (
                    substitute(identity.left, point),
                    left,
                    right,
                )
                compared += 1
        assert compared, f"no sample reaches {identity.left}"


@pytest.mark.parametrize("name", model_names())
def test_every_quantity_is_derived_and_every_lemma_is_named(name):
    model = find_model(name)
    derivations = [model.derivation(case) for case in model.cases]
    defined = {step for derivation in derivations for step in derivation.definitions}
    assert {quantity.name for quantity in model.description.quantities} <= defined
    steps = [x for d in derivations for x in (*d.definitions.values(), *d.identities)]
    assert {x for step in steps for x in (step.lemma, *step.rests_on)} <= {None, *LEMMAS}
