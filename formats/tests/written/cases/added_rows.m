function mpc = added_rows
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0; 2 2 35 0 0 0 1 1 0; 3 1 120 0 0 0 2 1 0];
mpc.gen = [1 0 0 0 0 1 100 1 Inf 0; 2 0 0 0 0 1 100 1 140 5];
mpc.branch = [
  1 2 0 0.1  0 0  0 0 0 0 1 -360 360
  1 3 0 1/7  0 55 0 0 0 0 1 -360 360
  2 3 0 0.05 0 0  0 0 0 0 1 -360 360
];
mpc.gencost = [2 0 0 3 0.02 11 0; 2 0 0 3 0.04 27 0];
PD = 3; RATE_A = 6; PMAX = 9;

mpc.branch(end+1, :) = [1 3 0 0.3 0 20 0 0 0 0 1 -360 360];
mpc.gen = [mpc.gen; 3 0 0 0 0 1 100 1 30 0];
mpc.gencost = [mpc.gencost
  [mpc.gencost(2, 1:4), 0.01, 2 * 20, 10 - 3]];
mpc.gen(end + 1, [1 8 PMAX]) = [2 1 12];
mpc.gencost(4, :) = mpc.gencost(1, :);
extra = [];
extra(end+1) = 5; extra(end+1) = 7;
mpc.bus(2:end, PD) = mpc.bus(2:end, PD) + extra';
mpc.gen = [mpc.gen(:, 1:9) [1; 2; 3; 4]];
