"""What a run and a sweep print when they end."""

from pathlib import Path

from renewcap.cli.terminal import err, out, print_table
from renewcap.reporting import sentences
from renewcap.reporting.tables import number
from renewcap.runs.run import Run
from renewcap.runs.summary import Summary


def print_run(run: Run, folder: Path) -> None:
    result, cost = run.result, run.result["cost"]
    lines = {name: number(result["value"])} if (name := sentences.value_name(result)) else {}
    built = ", ".join(
        f"{site} {number(c, 4)}" for site, c in zip(run.model.sites, cost["built"], strict=True) if c
    )
    lines |= {
        "Monte Carlo cost": sentences.cost_in_words(cost),
        "  shortfall": number(cost["shortfall"]),
        "  investment": number(cost["investment"]),
        "Policy": sentences.policy_in_words(run.task.policy, result),
        "Built on average": built or "nothing",
        "Run folder": str(folder),
    }
    for name, text in lines.items():
        out.print(f"{name:<18}{text}")
    for warning in result["warnings"]:
        err.print(f"warning: {warning}", style="yellow")


def print_sweep(summary: Summary, folder: Path) -> None:
    for group in summary["groups"]:
        if group["best"]:
            print_table(sentences.ranking(group))
            out.print(*sentences.verdict(group), "", sep="\n")
    for warning in sentences.sweep_warnings(summary):
        err.print(f"warning: {warning}", style="yellow")
    out.print(*sentences.missing_points(summary), f"Sweep folder: {folder}", sep="\n")
