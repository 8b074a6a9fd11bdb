"""The standard FBSDEs, each as a whole command, against its known answer."""

from collections.abc import Iterable

from benchmarks.cases import Rows, train

CLASSIC = (
    "hjb",
    "allen_cahn",
    "different_rates",
    "burgers",
    "oscillating",
    "merton_call",
    "merton_basket",
    "entropic",
    "geometric_put",
    "merton_put",
)
ENERGY = ("heston_call", "cir_bond", "call_strip", "power_spikes")
TIGHTENED = ("hjb", "allen_cahn", "merton_call", "merton_basket")  # their files ask for a tighter tolerance
DEFAULT_TOLERANCE = "solver.tolerance=0.0004"


def energy_problems(*names: str) -> Rows:
    """The four processes of energy markets, whose files set nothing of the solver."""
    yield from _solve_each(names or ENERGY)


def problems(*names: str) -> Rows:
    """The ten classic problems at the solver's defaults, which is what a user's own problem gets."""
    yield from _solve_each(names or CLASSIC, DEFAULT_TOLERANCE)


def problems_tight(*names: str) -> Rows:
    """Those that ship with a tighter tolerance, at that tolerance."""
    yield from _solve_each(names or TIGHTENED)


def problems_reseeded(*names: str) -> Rows:
    """All of them as they ship, on two more seeds."""
    for seed in (1, 2):
        yield from _solve_each(names or CLASSIC + ENERGY, f"seed={seed}")


def _solve_each(names: Iterable[str], *overrides: str) -> Rows:
    for name in names:
        usage, result = train(f"problem={name}", *overrides)
        details, reference = result["details"], result["details"]["reference"]
        findings = [
            f"{result['value']:.6g} against {reference:.6g} ({details['relative_error']:+.3%})",
            f"stated error {result['error'] / abs(reference):.3%}",
            f"{details['steps']} x {details['substeps']} steps",
        ]
        if details["bounds"]:
            findings.append("bounds {:.6g} to {:.6g}".format(*details["bounds"]))
        yield f"{name}, seed {result['seed']}", usage, "; ".join([*findings, *result["warnings"]])


GROUPS = {group.__name__: group for group in (energy_problems, problems, problems_tight, problems_reseeded)}
