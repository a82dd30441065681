function mpc = valley_power
% An invented four-bus grid. Generator 1 burns gas from the network in the folder valley, so its
% cost here leaves out the fuel. Generator 2 is a steam unit, and generator 3 an oil-fired peaker.
mpc.version = '2';
mpc.baseMVA = 100;

% bus type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin
mpc.bus = [
  1 3   0  0 0 0 1 1 0 220 1 1.08 0.94;
  2 2  90 20 0 0 1 1 0 220 1 1.08 0.94;
  3 1 310 70 0 0 1 1 0 220 1 1.08 0.94;
  4 2 140 30 0 0 1 1 0 220 1 1.08 0.94;
];

% bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin
mpc.gen = [
  1 0 0 200 -150 1 100 1 420 0;
  2 0 0 180 -120 1 100 1 380 0;
  4 0 0 120  -80 1 100 1 220 0;
];

% model startup shutdown n c2 c1 c0
mpc.gencost = [
  2 0 0 3 0.004   4 0;
  2 0 0 3 0.030  42 0;
  2 0 0 3 0.050 130 0;
];

% from to r x b rateA rateB rateC ratio angle status angmin angmax
mpc.branch = [
  1 2 0.004 0.032 0.05 300 0 0 0 0 1 -30 30;
  1 3 0.003 0.027 0.04 350 0 0 0 0 1 -30 30;
  2 3 0.005 0.041 0.06 300 0 0 0 0 1 -30 30;
  2 4 0.004 0.036 0.05 250 0 0 0 0 1 -30 30;
  3 4 0.006 0.048 0.07 250 0 0 0 0 1 -30 30;
];
