function mpc = three_buses
% Three buses in a row, joined by lines without losses or limits. three_buses.yaml adds generators.
mpc.version = '2';
mpc.baseMVA = 100;
% bus type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin
mpc.bus = [
    1 1 20 0 0 0 1 1 0 110 1 1.05 0.95;
    2 3 50 0 0 0 1 1 0 110 1 1.05 0.95;
    3 1 50 0 0 0 1 1 0 110 1 1.05 0.95;
];
mpc.gen = [];
% from to r x b rateA rateB rateC ratio angle status angmin angmax
mpc.branch = [
    1 2 0 0.01 0 0 0 0 0 0 1 -360 360;
    2 3 0 0.01 0 0 0 0 0 0 1 -360 360;
];
