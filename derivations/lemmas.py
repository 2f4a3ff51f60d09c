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
    "coupling": (
        "Two runs of W = max(0, X - W) on the same X are equal from the first X <= 0 on. Until "
        "then both lie between 0 and the latest X, and they change order at every step."
    ),
    "geometric-queue": (
        "In a G/M/1 queue that starts empty, weigh customer n + 1 by (1 - r) r^n. That customer "
        "finds j others with chance p (1 - p)^j, where p is the root in (0, 1] of "
        "p = 1 - r alpha(mu p); r = 1 gives the steady state, if there is one. The sum of their "
        "services, if there are any, is exponential with rate mu p."
    ),
    "matrix-geometric": (
        "In a chain that moves one level at a time, by the same rates at every level, the "
        "(discounted) times spent on a level are those on the level below times a matrix R: the "
        "rates up, times the time on a level before the one below it is reached."
    ),
    "mean-drift": (
        "Such a chain has a steady state if and only if, in every closed class of phases that it "
        "can reach, the mean rate up is below the mean rate down."
    ),
    "renewal-reward": (
        "If a system starts afresh at the ends of independent rounds, the long-run rate of "
        "anything is its mean in one round over the mean length of a round."
    ),
    "one-peak": (
        "The mean of max(A, B_1 + ... + B_m) is convex in m, so m + 1 over it rises to its largest "
        "value and then falls."
    ),
    "race-of-phases": (
        "Two independent phase-type times run as one Markov chain on pairs of phases. When both "
        "have phases of one rate, each phase to end belongs to either with chance 1/2, and the "
        "gaps are exponential with twice the rate whoever wins them."
    ),
}
