function mpc = habits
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

#{
mpc.bus(:, PD) = 0;
#}
heavy = mpc.bus(:, PD) > 100;
heavy(2) = 1;
mpc.bus(heavy, PD) = 1.1 * mpc.bus(heavy, PD);
if (mpc.baseMVA == 100) mpc.gen(2, PMAX) = 150; end
if(any(heavy)) && (mpc.baseMVA < 1) mpc.gen(2, PMAX) = 1; end
disp('loads are raised');
fprintf('%d MW = all of them\n', sum(mpc.bus(:, PD)));
