"""Small models that are built twice: of stored members, and as one plain graph."""

import numpy as np

from workbench import OptiGraph

WEATHER = {"dry": 0.6, "mild": 1.05, "wet": 1.4, "flood": 2.1}


def scenario(rain, curved=False, integer=False, gain=False):
    """Hydro up to the plant's size and the rain, and dearer fuel for the rest of each load."""
    graph = OptiGraph("scenario")
    plant = graph.add_node("plant")
    size = plant.add_variable("size", 0, 20)
    plant.add_variable("fee", 2, 2)
    hours = graph.add_nodes("hour", 3)
    hydro = hours.add_variable("hydro", 0, rain * np.array([5.0, 7.0, 9.5]))
    fuel = hours.add_variable("fuel", 0, 30, integer=integer)
    hours.add_constraint("load", hydro + fuel == np.array([11.3, 14.1, 19.7]))
    graph.link("capacity", hydro <= size)
    cost = (np.array([3.1, 4.3, 5.9]) + 0.1 * rain) * fuel
    cost = cost + 0.2 * fuel**2 if curved else cost
    hours.maximize(-cost) if gain else hours.minimize(cost)
    return graph


def plan(members, gain=False, quota=None):
    """One size for all members; a `quota` on their fuel in the last hour joins them too."""
    graph = OptiGraph("plan")
    owner = graph.add_node("owner")
    size = owner.add_variable("size", lower=0)
    owner.maximize(-17.3 * size) if gain else owner.minimize(17.3 * size)
    nested = [graph.add_subgraph(member, name) for name, member in members.items()]
    for number, member in enumerate(nested):
        graph.link(f"same{number}", member.variable("size") == size)
    graph.link("fee", nested[0].variable("fee") + size <= 100)
    if quota:
        graph.link("quota", sum(member.variable("fuel")[2] for member in nested) <= quota)
    return graph


def period(load):
    """Two units with smooth costs, and losses that grow with the square of one's output."""
    graph = OptiGraph("period")
    units = graph.add_nodes("unit", 2)
    output = units.add_variable("output", 0, 10, 1)
    bus = graph.add_node("bus")
    supply = bus.add_variable("supply", shape=2)
    graph.link("copy", supply == output)
    bus.add_constraint("balance", supply.sum() - 0.01 * supply[0] ** 2 == load)
    units.minimize(np.array([1.0, 4.0]) * output + np.array([0.1, 0.3]) * output**2)
    return graph


LOADS = {f"t{n}": load for n, load in enumerate([3.0, 7.0, 9.0, 4.0, 8.5, 2.0, 6.0, 9.5])}


def horizon(members):
    """A chain of ramp limits, and a cost on a member's variable."""
    graph = OptiGraph("horizon")
    outputs = [graph.add_subgraph(m, name).variable("output") for name, m in members.items()]
    for number in range(1, len(outputs)):
        graph.link(f"ramp{number}", (outputs[number][0] - outputs[number - 1][0]).between(-2, 2))
    graph.minimize(0.5 * outputs[1][1], name="tax")
    return graph


def twins(wb, build, arguments, parent):
    """Save the composed model, and return it with a plain graph that was built without a store."""
    members = wb.save_many(build, arguments)
    stored = wb.save(parent(dict(zip(arguments, members, strict=True))))
    return stored, parent({name: build(argument) for name, argument in arguments.items()})


def assert_same(run, plain, tolerance=1e-5):
    """The same optimum, values and duals: by name, and as the plain graph's arrays."""
    assert (run.status, plain.status) == ("optimal", "optimal"), run.message
    np.testing.assert_allclose(run.objective, plain.objective, rtol=1e-6)
    whole = run.whole()
    assert whole.columns.variable_names() == plain.columns.variable_names()
    assert whole.columns.row_names() == plain.columns.row_names()
    for name in ("primal", "duals", "bound_duals"):
        found, wanted = getattr(whole, name), getattr(plain, name)
        np.testing.assert_allclose(found, wanted, atol=tolerance, rtol=tolerance, err_msg=name)
