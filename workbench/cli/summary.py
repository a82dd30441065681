"""A run as a few lines for a person."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from workbench.cli.terminal import print_facts
from workbench.outputs import binding_rules, domains_of

if TYPE_CHECKING:
    from workbench.api.run import Run
    from workbench.store import Version

_SIZES = ("nodes", "edges", "variables", "constraints")
_JOB_PHASES = ("start_up", "read", "store", "load", "partition", "solve", "save_run", "total")


def print_run(run: Run, seconds: Mapping[str, float]) -> None:
    """Print the outcome, the size, the headline figures of a network, and the time by phase."""
    summary = run.summary()
    sizes = ", ".join(f"{summary[n]:,} {n}" for n in ("members", *_SIZES) if n in summary)
    by = run.method if run.solver in ("", run.method) else f"{run.method}, {run.solver}"
    facts: dict[str, Any] = {
        "model": f"{run.model}@{run.version} ({sizes})",
        "run": f"{run.number} ({by}, {run.iterations} iterations)",
        "status": run.status,
    }
    if run.status in ("optimal", "feasible"):
        facts |= {"objective": f"{run.objective:,.10g}", "violation": f"{run.max_violation:.1e}"}
        if run.status == "feasible":
            if {"bound", "gap"} <= run.details.keys():
                facts |= {
                    "bound": f"{run.details['bound']:,.10g}",
                    "gap": f"{run.details['gap']:.3%}",
                }
            facts["why"] = run.message
        for domain in domains_of(run.graph):
            facts |= _power(run) if domain == "power" else _gas(run)
    else:
        facts["why"] = run.message
    if job := {phase: seconds[phase] for phase in _JOB_PHASES if phase in seconds}:
        facts["seconds"] = _times(job)
    if inner := {phase: time for phase, time in seconds.items() if phase not in _JOB_PHASES}:
        facts["in the solve"] = _times(inner)
    print_facts(facts)
    print_sentences("rules of ours that bind", binding_rules(run))
    print_sentences("assumptions", summary["assumptions"])


def print_sentences(title: str, sentences: Sequence[str]) -> None:
    """Print a list under its title, or nothing if it is empty."""
    if sentences:
        print(f"\n{title}")
    for sentence in sentences:
        # A terminal wraps long lines itself, and a whole sentence can be searched for in a log.
        print(f"  - {sentence}")


def version_facts(version: Version) -> dict[str, object]:
    """The name, the number and the sizes of a version."""
    sizes = {key: getattr(version, key) for key in _SIZES}
    if version.members:
        sizes |= {"variables": version.total_variables, "constraints": version.total_constraints}
        sizes["members"] = version.members
    return {"model": version.model, "version": version.number} | sizes


def _times(seconds: Mapping[str, float]) -> str:
    return ", ".join(f"{phase.replace('_', ' ')} {time:.2f}" for phase, time in seconds.items())


def _power(run: Run) -> dict[str, str]:
    from workbench.ingest.power.results import congested, power_results

    tables = power_results(run)
    bus = tables["bus"]
    periods = bus["period"].nunique() if "period" in bus else 1
    supply, load = tables["generator"].p_mw.sum() / periods, bus.load_mw.sum() / periods
    facts = {"generation": f"{supply:,.1f} MW for a load of {load:,.1f} MW"}
    if periods > 1:
        facts["generation"] += f", the mean of {periods} periods"
    prices = bus.price_per_mwh.dropna()
    if len(prices):
        low, high = bus.source_id.loc[prices.index].to_numpy()[[prices.argmin(), prices.argmax()]]
        facts["prices"] = (
            f"{prices.min():.2f} (bus {low}) to {prices.max():.2f} (bus {high}) $/MWh, "
            f"median {prices.median():.2f}"
        )
    if "branch" in tables:
        count = congested(tables["branch"]).source_id.nunique()
        facts["congested"] = f"{count} of {tables['branch'].source_id.nunique():,} branches"
    if "contingency" in tables:
        outages = tables["contingency"].groupby("source_id")[["built", "splits", "loading"]].max()
        facts["outages"] = (
            f"{len(outages):,} listed, {outages.built.sum():,} built into the model, "
            f"{outages.splits.sum():,} that split the network"
        )
        if outages.loading.notna().any():
            facts["outages"] += f"; worst loading {outages.loading.max():.2f}"
    return facts


def _gas(run: Run) -> dict[str, str]:
    from workbench.ingest.gas import gas_results

    tables = gas_results(run)
    mean, pressures = tables["total"].mean(), tables["junction"].pressure_bar
    packed = tables["total"].linepack_kg / 1000
    return {
        "gas": f"{mean.delivered_kg_s:,.1f} kg/s delivered and {mean.unmet_kg_s:,.1f} unmet, "
        f"with {mean.power_mw:,.2f} MW of compression, on average",
        "pressures": f"{pressures.min():.1f} to {pressures.max():.1f} bar",
        "line-pack": f"{packed.iloc[0]:,.1f} t"
        + (f" after the first period, {packed.iloc[-1]:,.1f} t at the end" * (len(packed) > 1)),
    }
