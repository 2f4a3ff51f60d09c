"""The probabilistic steps that SymPy cannot take. tests/lemmas checks each by a second route."""

LEMMAS = {
    "memorylessness": (
        "What remains of a phase-type time at an independent moment depends only on its phase "
        "then; with k exponential phases left it is Erlang with k phases."
    ),
    "poisson-counts": (
        "Exponential phases of one rate end as a Poisson process, so the chance that exactly k "
        "end during an independent time A is (-rate)^k times the k-th derivative of A's transform "
        "at the rate, over k!."
    ),
    "race-of-phases": (
        "Two independent phase-type times run as one Markov chain on pairs of phases. When both "
        "have phases of one rate, each phase to end belongs to either with chance 1/2, and the "
        "gaps are exponential with twice the rate whoever wins them."
    ),
}
