/* A linear model with macros, long leads and lags, a lagged expectation and a price level.
   Its estimation uses every prior family and the wide start. */
@#ifndef smoothing
  @#define smoothing = true
@#endif
@#define sectors = ["goods", "services"]

var y pi i p
@#for s in sectors
    pi_@{s}
@#endfor
;
varexo e_y e_i
@#for s in sectors
    u_@{s}
@#endfor
;
parameters beta lambda phi rho weight mean_rate;

per_quarter = 1/4;  % a MATLAB variable
beta = 1/(1 + 0.04*per_quarter);
lambda = .1; phi = 15d-1; rho = 0.6; weight = 0.3; mean_rate = 1;

model(linear);
y = 0.5*y(+1) + 0.3*y(-1) + 0.1*y(-2) - (i - mean_rate - pi(+1))/2 + e_y + 0.4*e_y(-1);
@#for n in 1:length(sectors)
pi_@{sectors[n]} = beta*(pi_@{sectors[n]}(+1) + pi_@{sectors[n]}(+2))/2 + @{n}*lambda*EXPECTATION(-1)(y) + u_@{sectors[n]};
@#endfor
pi = weight*pi_goods + (1 - weight)*pi_services;
@#if smoothing
i - mean_rate = rho*(i(-1) - mean_rate) + (1 - rho)*phi*pi + e_i;
@#else
i - mean_rate = phi*pi + e_i;
@#endif
p = p(-1) + pi;
end;

steady_state_model;
i = mean_rate;
end;

shocks;
var e_y = 0.25; var e_i; stderr 0.2;
var u_goods = 0.09; var u_services = 0.04;
var u_goods, u_services = 0.03;
corr e_y, e_i = -0.2;
var y = 0.01;
end;

estimated_params;
lambda, inv_gamma2_pdf, 0.1, 0.05;
phi, gamma_pdf, 1.6, 0.2, 1;
rho, uniform_pdf, , , 0, 0.9;
weight, uniform_pdf, 0.4, 0.2;
stderr e_i, weibull_pdf, 0.25, 0.1;
stderr u_goods, INV_GAMMA1_PDF, 0.3, 1;
end;
estimated_params_init(use_calibration);
phi, 1.8;
stderr u_goods, 0.4;
end;
estimated_params_bounds;
lambda, 0.01, 0.5;
end;

varobs y i p;
estimation(datafile=sticky_data, lik_init=2, mode_compute=0, mh_replic=0, plot_priors=0, nograph);
