"""The report as tables in a terminal."""

from collections.abc import Iterator, Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from gmrf_unmix.model.gmrf import HALF_PLANE
from gmrf_unmix.model.text import printable
from gmrf_unmix.report.document import Report


def print_report(report: Report, console: Console) -> None:
    """What was found for each component, then the facts of the run. Warnings are left to the log."""
    console.print(_components(report))
    facts = Table.grid(padding=(0, 2))
    facts.add_column(style="bold")
    facts.add_column(overflow="fold")
    for name, value in _facts(report):
        facts.add_row(name, Text(printable(value)))
    console.print(facts)


def _components(report: Report) -> Table:
    accuracy = report["accuracy"]
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    table.add_column("Component", overflow="fold")
    for heading in ("Kernel", "λ", *(("NMSE", "Per pixel") if accuracy else ())):
        table.add_column(heading, justify="right", no_wrap=True)
    for index, component in enumerate(report["components"]):
        kernel = " ".join(f"{component['kernel'][1 + dy][1 + dx]:5.2f}" for dy, dx in HALF_PLANE)
        cells = [kernel if component["lambda"] else "–", _number(component["lambda"])]
        if accuracy:
            cells += [_number(accuracy[key][index]) for key in ("nmse_by_component", "per_pixel_nmse_by_component")]
        table.add_row(Text(printable(component["name"])), *cells)
    if accuracy:
        table.add_row("All", "", "", _number(report["nmse"]), _number(accuracy["per_pixel_nmse"]), style="bold")
    table.add_row()
    return table


def _facts(report: Report) -> Iterator[tuple[str, str]]:
    stack, settings, noise, solver = (report[key] for key in ("input", "settings", "noise", "solver"))
    yield "Input", f"{stack['path']} ({stack['axes']} {' × '.join(map(str, stack['shape']))})"
    yield "Spectra", f"condition number {report['spectra']['condition_number']:.3g}"
    yield "Noise", f"variance = {_span(noise['gain'])} × signal + {_span(noise['floor'])}"
    if report["residual"]:
        yield "Residual", f"{report['residual']['overall']:.2f} × the expected noise"
    outcome = "converged" if solver["converged"] else "not converged"
    yield "Method", f"prior {settings['prior']}, constraint {settings['constraint']}"
    yield "Solver", f"{solver['name']}, {outcome} after {solver['iterations']} iterations"
    yield "Time", ", ".join(f"{stage} {seconds:.2f} s" for stage, seconds in report["timing"].items())
    yield "Wrote", ", ".join(report["outputs"].values())


def _span(values: Sequence[float]) -> str:
    """The median, for a quantity that may differ by channel."""
    ordered = sorted(values)
    return f"{'' if ordered[0] == ordered[-1] else 'about '}{ordered[len(ordered) // 2]:.3g}"


def _number(value: float | None) -> str:
    return "–" if value is None else f"{value:.3g}"
