// A growth model with habits, estimated on data that it generated. The steady state is found from a guess.
var y ${y}$ (long_name='output') c ${c}$ k h (long_name='hours') a g;
varexo e_a ${\varepsilon_a}$ e_g;
parameters alpha ${\alpha}$ (long_name='capital share') beta delta habit psi rho_a rho_g g_share;
predetermined_variables k;

alpha = 0.33; beta = 0.99; delta = 0.025; habit = 0.4; psi = 1.7;
rho_a = 0.9; rho_g = 0.7; g_share = 0.2;

model;
# lambda = 1/(c - habit*c(-1));
[name='euler']
lambda = beta/(c(+1) - habit*c)*(alpha*y(+1)/k(+1) + 1 - delta);
[name='labour']
psi/(1 - h) = lambda*(1 - alpha)*y/h;
y = a*k^alpha*h^(1 - alpha);
k(+1) = (1 - delta)*k + y - c - g;
log(a) = rho_a*log(a(-1)) + e_a;
log(g) = rho_g*log(g(-1)) + (1 - rho_g)*log(g_share*steady_state(y)) + e_g;
end;

initval;
y = 1; c = 0.5; k = 8; h = 0.4; a = 1; g = 0.2;
end;

shocks;
var e_a; stderr 0.01;
var e_g = 0.02^2;
var h; stderr 0.004;
var c; stderr 0.003;
end;

estimated_params;
alpha, normal_pdf, 0.33, 0.03;
habit, 0.4, 0.01, 0.95, beta_pdf, 0.5, 0.15;
rho_a, beta_pdf, 0.8, 0.1;
psi, gamma_pdf, 1.7, 0.2;
stderr e_a, inv_gamma_pdf, 0.01, inf;
stderr e_g, inv_gamma_pdf, 0.02, 0.02;
stderr h, inv_gamma_pdf, 0.005, 0.005;
corr e_a, e_g, 0.1, , , beta_pdf, 0, 0.3, -1, 1;
end;

varobs y c h;

estimation(datafile=growth_data, first_obs=3, nobs=50, presample=2, loglinear, mode_compute=4, mh_replic=0,
           plot_priors=0, optim=('TolFun', 1e-10, 'NumgradEpsilon', 1e-7, 'NumgradAlgorithm', 3), nograph);
