function [ys, check] = old_steadystate(ys, exo)
% The form of Dynare 4.5 and earlier.
global M_ output
for ii = 1:size(M_.param_names, 1)
    p.(deblank(M_.param_names(ii, :))) = M_.params(ii);
end
p.delta = p.alpha/p.k_y - (1/p.beta - 1);
if p.delta < 0, error('Capital would grow by itself.'); end
M_.params(strmatch('delta', M_.param_names, 'exact')) = p.delta;
[x, check] = csolve('old_residuals', [0.3; 0.7], [], 1e-12, 100, p);
l = x(1); c = x(2); y = output; k = p.k_y*y; z = 0;
fprintf('Hours are %f\n', l);
for ii = 1:M_.orig_endo_nbr
    eval(['ys(' int2str(ii) ') = ' deblank(M_.endo_names(ii, :)) ';']);
end
