function mpc = branches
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

season = 3;
if season == 1
  mpc.bus(2, PD) = 1;
elseif season >= 2 && season < 3
  mpc.bus(2, PD) = 2;
elseif season > 2 || season < 0
  mpc.bus(2, PD) = 30;
elseif season == 3
  mpc.bus(2, PD) = 4;
else
  mpc.bus(2, PD) = 5;
end
if ~season
  for k = 1:2
    if k, mpc.bus(3, PD) = 6; else mpc.bus(3, PD) = 7; end
  endfor
else if season ~= 3
    mpc.bus(3, PD) = 8;
  else mpc.bus(3, PD) = 100;
  end
  mpc.bus(1, PD) = 9;
end
if any(mpc.bus(:, PD) > 99) && ~isempty(mpc.gen), mpc.gen(2, PMAX) = 99; else, mpc.gen(2, PMAX) = 1; end
if all(mpc.bus(:, PD) > 10), mpc.baseMVA = 1; end
