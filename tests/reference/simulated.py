"""A built-in model's simulator on its own, with no description or kernel."""

import numpy as np

from symqueue._simulation import LENGTH, REPLICATIONS, SYSTEMS, checked_plan
from symqueue._simulation.sampling import sampler
from symqueue.derivations.distributions.specs import DistributionSpec
from symqueue.readers.expressions import evaluate, parse


def simulate_rules(
    name, values, quantities, *, seed=0, length=LENGTH, replications=REPLICATIONS, confidence=0.95
):
    plan = checked_plan(seed, length, replications, confidence)
    system = SYSTEMS[name](plan, **{x: plain(value) for x, value in values.items()})
    calls = {
        quantity: lambda *given, f=estimator: f(*map(plain, given))
        for quantity, estimator in system.estimators().items()
    }
    return {text: evaluate(parse(text), lambda bare: calls[bare](), calls) for text in quantities}


def plain(value):
    if isinstance(value, DistributionSpec):
        return sampler(value)
    if np.ndim(value):
        return np.array(value, float)
    return int(value) if value == int(value) else float(value)
