"""The matrices that are computed from a model's rules, against those rules state by state."""

import itertools

import numpy as np
import pytest

import symqueue as sq
from symqueue._simulation.walks import moves_by_rules
from symqueue.derivations.core.derivation import Derivation
from symqueue.derivations.models.tandems import rounds, tandem_buffered, tandem_prepositioned
from symqueue.derivations.process.kronecker_blocks import STOPPED
from symqueue.derivations.process.rules import Process

STARTS = np.array([[0.25, 0.75]]), np.array([[0.5, 0.125, 0.375]])
RATES = np.array([[-3.0, 1], [2, -7]]), np.array([[-5.0, 1, 2], [0, -2, 1], [4, 3, -11]])


@pytest.mark.parametrize(
    ("module", "size", "blocked_levels"), [(tandem_buffered, 2, 1), (tandem_prepositioned, 3, 3)]
)
def test_a_tandem_s_generator_follows_its_rules(module, size, blocked_levels):
    _, pairs = rounds.phase_type_race(Derivation("rules", ""), 1)
    rules = module.process(pairs)
    values = dict.fromkeys(rules.variables[0].high.free_symbols, size)
    for unit, start, rates in zip((pairs.first, pairs.second), STARTS, RATES, strict=True):
        values |= {unit.phases: len(rates), unit.start: start, unit.rates: rates}
        values[unit.exits] = -rates.sum(axis=1, keepdims=True)
    process = Process(rules.variables, rules.transitions, tuple(values))
    moves = moves_by_rules(process, list(values.values()))

    states = [
        *itertools.product([0], range(2), [STOPPED]),
        *itertools.product(range(3), range(2), range(3)),
        *itertools.product(range(blocked_levels), [STOPPED], range(3)),
    ]
    generator = np.zeros((len(states),) * 2)
    for row, state in enumerate(states):
        for rate, target in moves(state):
            generator[row, states.index(target)] += rate
    generator -= np.diag(generator.sum(axis=1))
    units = (sq.PhaseType(x[0], y) for x, y in zip(STARTS, RATES, strict=True))
    model = (sq.TandemBuffered if module is tandem_buffered else sq.TandemPrepositioned)(
        *units, size
    )
    assert model.generator() == pytest.approx(generator, abs=1e-14)
