"""Tables 1 to 3, printed beside computed."""

from oceanvar_mini.tools.paper.matrices import RF3, Filter, Row, gaussian, norm, rf1

# The paper gives no line length for Tables 1 and 2. The first is that of its images of F; the
# second is the one at which all twelve values reproduce.
LENGTHS = {"table1": 601, "table2": 120, "table3": 301}

_TABLE1 = {5: (0.9920, 0.9897), 20: (0.9012, 0.8537), 50: (0.9489, 0.8950)}
_TABLE2 = {
    5: (0.2977, 0.3800, 0.5346),
    10: (0.3895, 0.4397, 0.5890),
    25: (0.4533, 0.4758, 0.6221),
    50: (0.4686, 0.4809, 0.6125),
}
_TABLE3 = (0.211, 0.13, 0.078, 0.048, 0.0429, 0.0414, 0.0424)
_SIGMA3 = 20


def table1() -> list[Row]:
    """‖F‖∞."""
    return [
        _row(F, sigma, printed, norm(F.matrix(LENGTHS["table1"], sigma)))
        for sigma, values in _TABLE1.items()
        for F, printed in zip([*rf1(1), RF3], values, strict=True)
    ]


def table2() -> list[Row]:
    """‖F - V‖∞."""
    m = LENGTHS["table2"]
    return [
        _row(F, sigma, printed, norm(F.matrix(m, sigma) - gaussian(m, sigma)))
        for sigma, values in _TABLE2.items()
        for F, printed in zip([*rf1(1, 50), RF3], values, strict=True)
    ]


def table3() -> list[Row]:
    """‖F - V‖∞ away from the ends."""
    return [
        _row(F, _SIGMA3, printed, _inner_distance(F))
        for F, printed in zip([*rf1(1, 2, 5, 50, 100, 500), RF3], _TABLE3, strict=True)
    ]


def passes_to_match_rf3() -> int:
    """The fewest passes with which rf1 is as near V as rf3 is, by Table 3's measure."""
    target = _inner_distance(RF3)
    return next(F.passes for F in rf1(*range(1, 501)) if _inner_distance(F) <= target)


def _inner_distance(F: Filter) -> float:
    m, inner = LENGTHS["table3"], slice(2 * _SIGMA3 - 1, 1 - 2 * _SIGMA3)
    return norm((F.matrix(m, _SIGMA3) - gaussian(m, _SIGMA3))[inner, inner])


def _row(F: Filter, sigma: int, printed: float, computed: float) -> Row:
    values = {"printed": printed, "computed": computed}
    return F._asdict() | {"sigma": sigma, **values, "reproduces": abs(computed - printed) <= 1e-4}
