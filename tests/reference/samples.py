"""Small parameter sets that between them reach every case of every built-in model."""

TWO_STATIONS = [
    {"service": "erlang(2, 3)", "preparation": "exp(2)"},
    {"service": "erlang(2, 3)", "preparation": "erlang(3, 2)"},
    {"service": "det(0.5)", "preparation": "mixed_erlang([0.2, 0.3, 0.5], 2)"},
    {"service": "exp(3)", "preparation": "ph([0.6, 0.4], [[-3, 1], [0.5, -2]])"},
]
ANY_PREPARATION = {"service": "exp(3)", "preparation": "uniform(0.5, 2)"}

SAMPLES = {
    "alternating": [*TWO_STATIONS, ANY_PREPARATION],
    "lindley": [
        {"interarrival": "erlang(2, 4)", "mu": "4"},
        {"interarrival": "det(1)", "mu": "1.5"},
    ],
    "repairman": [*TWO_STATIONS, ANY_PREPARATION],
    "replacing-servers": [
        {
            "lam": "1",
            "mu": "[2, 3]",
            "start": "[0.25, 0.75]",
            "handover": "[[0.5, 0.5], [0.25, 0.75]]",
        },
        {"lam": "1", "mu": "[2, 3]", "start": "[0.25, 0.75]", "handover": "[[1, 0], [0, 1]]"},
        {
            "lam": "1.5",
            "mu": "[1, 3, 6]",
            "start": "[0.5, 0.5, 0]",
            "handover": "[[0, 1, 0], [0, 0, 1], [1, 0, 0]]",
        },
    ],
    "tandem-buffered": [
        {"unit1": "exp(1)", "unit2": "exp(2)", "buffer": "0"},
        {"unit1": "erlang(2, 3)", "unit2": "mixed_erlang([0.2, 0.3, 0.5], 2)", "buffer": "2"},
        {"unit1": "ph([0.6, 0.4], [[-3, 1], [0.5, -2]])", "unit2": "erlang(3, 5)", "buffer": "1"},
        {"unit1": "erlang(2, 4)", "unit2": "det(1)", "buffer": "2"},
    ],
    "tandem-prepositioned": [
        {"unit1": "exp(1)", "unit2": "exp(2)", "batch": "1"},
        {"unit1": "erlang(2, 1)", "unit2": "mixed_erlang([0.2, 0.3, 0.5], 4)", "batch": "2"},
        {"unit1": "ph([0.6, 0.4], [[-3, 1], [0.5, -2]])", "unit2": "erlang(3, 5)", "batch": "3"},
    ],
    "vacations": [
        {"lam": "0.5", "service": "exp(2)", "vacation": "exp(3)"},
        {"lam": "0.5", "service": "erlang(2, 2)", "vacation": "hyperexp([0.3, 0.7], [1, 3])"},
        {"lam": "0.5", "service": "gamma(1.5, 2)", "vacation": "det(1)"},
    ],
}
