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
    "vacation-decomposition": (
        "In an M/G/1 queue whose server takes vacations whenever it is empty, the stationary wait "
        "is the sum of two independent times: the wait without vacations, and the rest of a "
        "vacation as seen at a random moment."
    ),
    "left-behind": (
        "With Poisson arrivals served in order, a departing customer leaves behind those who came "
        "during the stay, and their number has the law of the number present at a random moment."
    ),
    "geometric-queue": (
        "In a stable G/M/1 queue an arrival finds j customers with chance p (1 - p)^j, where p is "
        "the root in (0, 1] of p = 1 - alpha(mu p). The sum of their services, if there are any, "
        "is exponential with rate mu p."
    ),
    "race-of-phases": (
        "Two independent phase-type times run as one Markov chain on pairs of phases. When both "
        "have phases of one rate, each phase to end belongs to either with chance 1/2, and the "
        "gaps are exponential with twice the rate whoever wins them."
    ),
}
