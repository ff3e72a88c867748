var y pi i d growth inflation rate;
varexo demand cost policy;
parameters beta sigma kappa phi rho_i rho_d growth_bar pi_bar i_bar;
beta = 0.99;  sigma = 2;

model(linear);
  y = y(+1) - (i - pi(+1)) / sigma + d;
  pi = beta * pi(+1) + kappa * y + cost;
  i = rho_i * i(-1) + (1 - rho_i) * (phi * pi + 0.125 * y) + policy;
  d = rho_d * d(-1) + demand;
  growth = growth_bar + y - y(-1);
  inflation = pi_bar + 4 * pi;
  rate = i_bar + 4 * i;
end;

varobs growth inflation rate;
estimated_params;
  kappa, gamma_pdf, 0.1, 0.05;
  phi, gamma_pdf, 1.5, 0.25;
  rho_i, beta_pdf, 0.7, 0.15;
  rho_d, beta_pdf, 0.7, 0.15;
  growth_bar, normal_pdf, 0.5, 0.2;
  pi_bar, normal_pdf, 3, 1;
  i_bar, normal_pdf, 5, 1;
  stderr demand, inv_gamma_pdf, 0.2, 1;
  stderr cost, inv_gamma_pdf, 0.2, 1;
  stderr policy, inv_gamma_pdf, 0.2, 1;
end;
