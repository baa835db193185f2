"""The results as plain tables, each with what it shows."""

from collections.abc import Iterator
from textwrap import fill
from typing import Any, NamedTuple

from oceanvar_mini.tools.paper import ends, theory
from oceanvar_mini.tools.paper.matrices import Filter, Row
from oceanvar_mini.tools.paper.tables import LENGTHS


class _Column(NamedTuple):
    heading: str
    form: str = ""


_Columns = dict[str, _Column]
"""By the key of a row."""


class _Table(NamedTuple):
    title: str
    columns: _Columns


_FILTER: _Columns = {"name": _Column("filter")}
_PRINTED: _Columns = _FILTER | {
    "sigma": _Column("σ"),
    "printed": _Column("printed", ".4f"),
    "computed": _Column("computed", ".4f"),
    "verdict": _Column(""),
}
_TABLES: dict[str, _Table] = {
    "table1": _Table(f"Table 1: ‖F‖∞, m = {LENGTHS['table1']}", _PRINTED),
    "table2": _Table(f"Table 2: ‖F - V‖∞, m = {LENGTHS['table2']}", _PRINTED),
    "table3": _Table(f"Table 3: ‖F - V‖∞ away from the ends, m = {LENGTHS['table3']}", _PRINTED),
    "theorem": _Table(
        f"Theorem 4.1: ‖q - q̃‖∞ at CG's first and last step, m = {theory.M}, σ = {theory.SIGMA}",
        _FILTER
        | {
            "iteration": _Column("step"),
            "error": _Column("real error", ".4g"),
            "bound": _Column("bound", ".4g"),
            "simple_bound": _Column("simple bound", ".4g"),
        },
    ),
    "condition_numbers": _Table(
        f"Condition numbers with rf3, m = {theory.M}, σ = {theory.SIGMA}",
        {
            "spacing": _Column("obs spacing"),
            "obs_error": _Column("obs error"),
            "control": _Column("I + VᵀΨV", ".4g"),
            "control_from_cg": _Column("from CG", ".4g"),
            "primal": _Column("I + BΨ", ".4g"),
            "primal_eigenvalue_ratio": _Column("its λmax/λmin", ".4g"),
        },
    ),
    "line_ends": _Table(
        f"Line ends of rf3, the paper's (truncated) and ours (exact), m = {ends.M}",
        {
            "ends": _Column("ends"),
            "sigma": _Column("σ"),
            "distance": _Column("‖F - V‖∞", ".4f"),
            "least_variance": _Column("least variance", ".2g"),
            "correlation_error": _Column("correlation error", ".3f"),
            "correlation_error_mid_line": _Column("in mid-line", ".3f"),
        },
    ),
    "case_study": _Table(
        "Western Pacific twin: RMS in °C, and the solver's processor time that rf3 saves",
        _FILTER
        | {
            "iterations": _Column("iterations"),
            "rms_difference": _Column("from rf3", ".3f"),
            "rms_analysis": _Column("from truth", ".3f"),
            "seconds": _Column("seconds", ".1f"),
            "saving_printed": _Column("saving printed", ".0%"),
            "saving_computed": _Column("computed", ".0%"),
        },
    ),
}


def remarks(results: dict[str, Any]) -> dict[str, str]:
    """By table, what reproduces and what does not."""

    def tally(name: str) -> str:
        count = len([row for row in results[name] if row["reproduces"]])
        total = len(results[name])
        verdict = "Reproduces" if count == total else "Does not reproduce"
        return f"{verdict}: {count} of {total} values agree to 0.0001."

    slack = [row["bound"] / row["error"] for row in results["theorem"]]
    gains = [row["primal"] / row["control"] for row in results["condition_numbers"]]
    return {
        "table1": f"{tally('table1')} The paper gives no line length, and no one length fits "
        "every row.",
        "table2": f"{tally('table2')} The paper gives no line length; this one fits.",
        "table3": f"{tally('table3')} The printed distances level off at 0.04 and the computed "
        f"ones tend to zero: rf1 matches rf3 with {results['passes_to_match_rf3']} passes, where "
        "the paper needs 100.",
        "theorem": f"The bound {'holds' if min(slack) >= 1 else 'fails'}: over all steps it is "
        f"{min(slack):.3g} to {max(slack):.3g} times the real error.",
        "condition_numbers": "The paper has I + VᵀΨV far better conditioned than I + BΨ, and under "
        f"4 in special cases. Here it is better by {min(gains):.3g} to {max(gains):.3g} times, "
        "and under 4 only for weak observations. The two have the same eigenvalues; the gain is "
        "that the first is symmetric.",
        "line_ends": "The variance is that of F Fᵀ before normalisation, relative to mid-line. The "
        "correlation error is the largest gap from the Gaussian, which normalising does not mend.",
        "case_study": "These runs use our line ends and q(σ), and the truth was drawn with rf3. "
        "The paper timed another code on real data, on a global grid and 64 processors, so the "
        "savings need not agree. Ours vary with the machine.",
    }


def lines(results: dict[str, Any]) -> Iterator[str]:
    for name, (title, columns) in _TABLES.items():
        rows = [row for row in results[name] if row.get("iteration", 1) in (1, theory.STEPS)]
        cells = [[column.heading for column in columns.values()]]
        cells += [[_cell(row, key, column.form) for key, column in columns.items()] for row in rows]
        first, *widths = (max(map(len, column)) for column in zip(*cells, strict=True))
        yield from ("", title)
        for head, *rest in cells:
            yield "  ".join(["", head.ljust(first), *map(str.rjust, rest, widths)]).rstrip()
        yield fill(results["remarks"][name], 80)
    yield ""


def _cell(row: Row, key: str, form: str) -> str:
    if key == "name":
        return str(Filter(row["filter"], row["passes"]))
    if key == "verdict":
        return "agrees" if row["reproduces"] else "differs"
    return "-" if row[key] is None else format(row[key], form)
