// Options and shocks set from MATLAB, a linear trend from a later row, and a shifted prior.
// Dynare 5 adds the shift to the mean, so it is given 0.8 for the prior that is stated here.
var y; varexo e u; parameters rho slope;
candidates = [0.2 0.6
              0.4 0.8];
average = mean(candidates(:, 2));
rho = average;
slope = 0.01;
model(linear); y = rho*y(-1) + e + u; end;
Sigma_e = [1 (rho/4); 0.5];
set_shock_stderr_value('u', 0.9);
estimated_params; slope, normal_pdf, 0.02, 0.1; stderr e, 1.3, inv_gamma_pdf, 1.05, 1, 0.25; end;
varobs y;
observation_trends; y (2*slope); end;
options_.nobs = 6*5;
options_.presample = 2;
estimation(datafile=obs, first_obs=4);
