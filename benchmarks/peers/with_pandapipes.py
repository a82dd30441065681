"""The steady pressures, in bar absolute, that pandapipes finds for a methane network on stdin."""

import json
import sys

import pandapipes as pp
from pandapipes.component_models.component_toolbox import p_correction_height_air as ambient

given = json.load(sys.stdin)
net, kelvin, at = pp.create_empty_network(fluid="methane"), given["temperature"], {}
# Its methane has a normal density 1.1% below that of its molar mass. Both must carry the same gas.
density = 101325 * given["molar_mass"] / (8.314 * 273.15)
pp.create_constant_property(net, "density", density, warn_on_duplicates=False)
for row in given["junction"]:
    at[row["id"]] = pp.create_junction(net, 60, kelvin, height_m=row["elevation"])
    if row["junction_type"]:
        gauge = row["p_nominal"] / 1e5 - ambient(row["elevation"])
        pp.create_ext_grid(net, at[row["id"]], gauge, kelvin)
for row in given["pipe"]:
    ends = at[row["from"]], at[row["to"]]
    size = {"inner_diameter_mm": row["diameter (mm)"], "k_mm": row["roughness (mm)"]}
    pp.create_pipe_from_parameters(net, *ends, row["length (km)"], sections=20, **size)
for row in given["delivery"]:
    pp.create_sink(net, at[row["junction_id"]], row["withdrawal_nominal"])
pp.pipeflow(net, friction_model="nikuradse", iter=200)
pressures = net.res_junction["p_bar"] + ambient(net.junction["height_m"].to_numpy())
print(json.dumps({"version": pp.__version__, "pressures": pressures.tolist()}))
