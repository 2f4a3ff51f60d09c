"""Small parameter sets that between them reach every case of every built-in model."""

TWO_STATIONS = [
    {"service": "erlang(2, 3)", "preparation": "exp(2)"},
    {"service": "erlang(2, 3)", "preparation": "erlang(3, 2)"},
    {"service": "det(0.5)", "preparation": "mixed_erlang([0.2, 0.3, 0.5], 2)"},
    {"service": "exp(3)", "preparation": "ph([0.6, 0.4], [[-3, 1], [0.5, -2]])"},
]

SAMPLES = {
    "alternating": TWO_STATIONS,
    "repairman": TWO_STATIONS,
}
