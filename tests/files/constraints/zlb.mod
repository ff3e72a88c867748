// A small New Keynesian model whose policy rate cannot fall below zero. Rates are in per cent a quarter.
var y pi r shadow d u dy;
varexo e_d e_u e_r;
parameters beta habit kappa rho_r phi_pi phi_y rho_d rho_u r_bar;
beta = 0.99; habit = 0.4; kappa = 0.03; rho_r = 0.7; phi_pi = 1.8; phi_y = 0.3;
rho_d = 0.8; rho_u = 0.4; r_bar = 0.5;

model;
y = habit*y(-1) + (1 - habit)*y(+1) - 0.3*(r - r_bar - pi(+1)) + d;
pi = beta*pi(+1) + kappa*y + u;
shadow = rho_r*shadow(-1) + (1 - rho_r)*(r_bar + phi_pi*pi + phi_y*y) + e_r;
[name='rate', relax='zlb']
r = shadow;
[name='rate', bind='zlb']
r = 0;
d = rho_d*d(-1) + e_d;
u = rho_u*u(-1) + e_u;
dy = y - y(-1);
end;

occbin_constraints;
name 'zlb'; bind shadow < 0; relax shadow > 0;
end;

steady_state_model;
y = 0; pi = 0; r = r_bar; shadow = r_bar; d = 0; u = 0; dy = 0;
end;

shocks;
var e_d; stderr 0.09;
var e_u; stderr 0.1;
var e_r; stderr 0.1;
end;

shocks(surprise);
var e_d; periods 1 3:4 20; values -0.4 -0.05 0.1;
var e_r; periods 6; values (2*0.05);
end;
occbin_setup(simul_periods=40);
occbin_solver;

varobs y pi r;
estimated_params;
kappa, 0.03, gamma_pdf, 0.04, 0.02;
phi_pi, 1.8, normal_pdf, 1.7, 0.25;
rho_d, 0.8, beta_pdf, 0.7, 0.1;
stderr e_d, 0.09, inv_gamma_pdf, 0.1, 1;
end;
