function mpc = six_bus
% A made-up grid of six buses. Cheap power comes from the dam in the north; the line from Ridge to
% Town limits it, so the gas turbines in the south run at peak load and the prices part.
mpc.version = '2';
mpc.baseMVA = 100;

% id type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin
mpc.bus = [
	1	3	0	0	0	0	1	1	0	220	1	1.06	0.94;
	2	1	40	10	0	0	1	1	0	220	1	1.06	0.94;
	3	2	60	15	0	0	1	1	0	220	1	1.06	0.94;
	4	1	190	50	0	20	2	1	0	220	1	1.06	0.94;
	5	2	110	30	0	0	2	1	0	220	1	1.06	0.94;
	6	2	50	12	0	0	2	1	0	220	1	1.06	0.94;
];

% bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin Pc1 Pc2 Qc1min Qc1max Qc2min Qc2max ramp_agc ramp_10 ramp_30 ramp_q apf
mpc.gen = [
	1	0	0	140	-100	1	100	1	320	0	0	0	0	0	0	0	0	0	0	0	0;
	3	0	0	90	-60	1	100	1	160	30	0	0	0	0	0	0	0	0	10	0	0;
	5	0	0	90	-50	1	100	1	150	0	0	0	0	0	0	0	0	0	40	0	0;
	6	0	0	50	-30	1	100	1	90	0	0	0	0	0	0	0	0	0	0	0	0;
];

% model startup shutdown n c2 c1 c0
mpc.gencost = [
	2	0	0	3	0.01	12	0;
	2	0	0	3	0.02	26	150;
	2	0	0	3	0.04	42	80;
	2	0	0	3	0.08	65	20;
];

% from to r x b rateA rateB rateC tap shift status angmin angmax
mpc.branch = [
	1	2	0.004	0.040	0.06	300	0	0	0	0	1	-30	30;
	1	3	0.008	0.075	0.10	200	0	0	0	0	1	-30	30;
	2	3	0.006	0.055	0.07	150	0	0	0	0	1	-30	30;
	2	4	0.007	0.065	0.09	160	0	0	0	0	1	-30	30;
	3	5	0.009	0.085	0.11	180	0	0	0	0	1	-30	30;
	4	5	0.005	0.045	0.05	150	0	0	0	0	1	-30	30;
	4	6	0.008	0.070	0.06	100	0	0	0	0	1	-30	30;
	5	6	0.006	0.060	0.05	100	0	0	0	0	1	-30	30;
];

%column_names% name x y
mpc.bus_data = {
	'Dam'	1.0	4.0;
	'Ridge'	0.0	2.8;
	'Mill'	2.0	2.8;
	'Town'	0.0	1.2;
	'Works'	2.0	1.2;
	'Harbour'	1.0	0.0;
};

mpc.genfuel = {
	'hydro';
	'biomass';
	'gas';
	'gas';
};
