function mpc = comparisons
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

is_load = mpc.bus(:, PD) > 0 & ~(mpc.bus(:, 7) ~= 2);
mpc.bus(is_load, PD) = 0.9 * mpc.bus(is_load, PD);
mpc.branch(mpc.branch(:, 1) == 2 | mpc.branch(:, 4) >= 1, RATE_A) = 90;
rating = mpc.branch(:, RATE_A);
rating(rating <= 0) = max(rating) - 20;
mpc.branch(:, RATE_A) = rating;
mpc.gen(ismember(mpc.gen(:, 1), [2 9]), PMAX) = sum(mpc.bus(:, PD)) + (1 < 2);
mpc.gen(:, PMAX) = min(mpc.gen(:, PMAX), 200);
mpc.gencost([true false], 6) = numel(0:0.1:0.3) + length(mpc.gen(:, 1:2:end));
mpc.gencost(12) = round(mpc.gencost(11) * 2.6);
