"""The one-line repr of a result."""

from .types import Report


def summary(result: object, report: Report, *details: str) -> str:
    """What ran, on how many points and labels, and whether it converged."""
    ran = report["method"] + (f" at p={report['p']:g}" if report.get("p") else "")
    sizes = [f"{report[key]:,} {key}" for key in ("points", "labels") if key in report]
    ending = "converged" if report["converged"] else "not converged"
    return f"<{type(result).__name__}: {', '.join([ran, *sizes, *details, ending])}>"
