// A small New Keynesian model with a lower bound on the policy rate, for US data in per cent a quarter.
var y pi r shadow d u z output_growth inflation interest_rate;
varexo e_d e_u e_z e_r;
parameters habit elasticity kappa indexation rho_r phi_pi phi_y rho_d rho_u trend pi_bar real_rate floor_rate;
habit = 0.5; elasticity = 0.1; kappa = 0.02; indexation = 0.2; rho_r = 0.8; phi_pi = 1.5; phi_y = 0.12;
rho_d = 0.8; rho_u = 0.6; trend = 0.4; pi_bar = 0.65; real_rate = 0.35; floor_rate = 0.05;

model(linear);
y = habit*y(-1) + (1 - habit)*y(+1) - elasticity*(r - pi(+1)) + d;
pi = indexation*pi(-1) + 0.99*(1 - indexation)*pi(+1) + kappa*y + u;
shadow = rho_r*shadow(-1) + (1 - rho_r)*(phi_pi*pi + phi_y*y) + e_r;
[name='rate', relax='zlb']
r = shadow;
[name='rate', bind='zlb']
r = floor_rate - pi_bar - real_rate;
d = rho_d*d(-1) + e_d;
u = rho_u*u(-1) + e_u;
z = e_z;
output_growth = trend + y - y(-1) + z;
inflation = pi_bar + pi;
interest_rate = pi_bar + real_rate + r;
end;

occbin_constraints;
name 'zlb'; bind shadow + pi_bar + real_rate < floor_rate; relax shadow + pi_bar + real_rate > floor_rate;
end;

shocks;
var e_d; stderr 0.05; var e_u; stderr 0.08; var e_z; stderr 0.5; var e_r; stderr 0.12;
end;

varobs output_growth inflation interest_rate;
estimated_params;
habit, 0.5, beta_pdf, 0.4, 0.1;
elasticity, 0.1, gamma_pdf, 0.15, 0.05;
kappa, 0.02, gamma_pdf, 0.03, 0.015;
indexation, 0.2, beta_pdf, 0.25, 0.1;
rho_r, 0.8, beta_pdf, 0.75, 0.1;
phi_pi, 1.5, normal_pdf, 1.7, 0.25;
phi_y, 0.12, gamma_pdf, 0.15, 0.05;
rho_d, 0.8, beta_pdf, 0.7, 0.1;
rho_u, 0.6, beta_pdf, 0.5, 0.15;
trend, 0.4, normal_pdf, 0.4, 0.1;
pi_bar, 0.65, gamma_pdf, 0.6, 0.1;
real_rate, 0.35, gamma_pdf, 0.4, 0.1;
stderr e_d, 0.05, inv_gamma_pdf, 0.1, 2;
stderr e_u, 0.08, inv_gamma_pdf, 0.1, 2;
stderr e_z, 0.5, inv_gamma_pdf, 0.5, 2;
stderr e_r, 0.12, inv_gamma_pdf, 0.1, 2;
end;
