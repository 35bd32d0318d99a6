% Writes the files of Octave that the readers' tests take. See write.py.
save_header_format_string('# Created by Octave');
a = [1 0.5 0; 0 -2 1250; 0.25 0 6; 3 0 0];
save -v6 arrays/octave-6.mat a
save -v7 arrays/octave-7.mat a
save -ascii arrays/octave-ascii.mat a
save -text arrays/octave-text.mat a
data.inner.a = a;
data.flags = sparse(logical([1 0; 0 1]));
save -v7 other/structure.mat data
save -text other/text-of-two.mat a data
save -binary other/binary.mat a
save -hdf5 other/hdf5.mat a
a = sparse(a);
save -v7 arrays/octave-sparse.mat a
save -text other/text-of-sparse.mat a
a = sparse([1 1 3 2 4], [3 2 2 4 1], 1);
save -v7 graphs/numbered.mat a

% Each script in cases/ as Octave runs it.
cd cases
for file = glob('*.m')'
  name = file{1}(1:end - 2);
  mpc = feval(name);
  save('-v7', [name '.mat'], 'mpc');
end
mpc = plain();
save -v6 ../other/case-as-variables.mat -struct mpc
save -v6 ../other/case-unpacked.mat mpc
other = mpc;
other.bus(:, 3) *= 2;
save -v7 ../other/two-cases.mat mpc other
mpc.userfcn.status.dcline = 1;
save -v7 ../other/case-with-dc-lines.mat mpc
