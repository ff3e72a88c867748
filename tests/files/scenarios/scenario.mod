// A linear model with a steady state that is not zero, and a conditional forecast.
var y pi r d;
varexo e_d e_u e_r;
parameters r_bar;
r_bar = 1;

model(linear);
y = 0.3*y(-1) + 0.7*y(+1) - 0.5*(r - r_bar - pi(+1)) + d;
pi = 0.99*pi(+1) + 0.05*y + e_u;
r = 0.6*r(-1) + 0.4*(r_bar + 1.8*pi + 0.3*y) + e_r;
d = 0.75*d(-1) + e_d;
end;

steady;
shocks; var e_d; stderr 0.15; var e_u; stderr 0.2; var e_r; stderr 0.1; end;
stoch_simul(order=1, irf=0, nomoments);

conditional_forecast_paths;
var r; periods 1:3 4; values 0.5 0.75;
var pi; periods 1 2:4; values 0.1 0.2;
end;
conditional_forecast(parameter_set=calibration, controlled_varexo=(e_r, e_u), replic=2, periods=12);
