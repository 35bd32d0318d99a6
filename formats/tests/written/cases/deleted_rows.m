function mpc = deleted_rows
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

mpc.gen = [mpc.gen; mpc.gen; 3 0 0 0 0 1 100 1 30 0];
mpc.gencost = [mpc.gencost; mpc.gencost + [0 0 0 0 0 1 0; 0 0 0 0 0 2 0]; 2 0 0 3 0 9 0];
gone = mpc.gen(:, 1) == 2;
gone(2) = false;
mpc.gen(gone, :) = [];
mpc.gencost(find(gone), :) = [ ];
mpc.gen(1, :) = []; mpc.gencost = mpc.gencost(2:end, :);
mpc.bus(:, end) = [];
