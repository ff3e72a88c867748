// Smets and Wouters (2007), "Shocks and Frictions in US Business Cycles: A Bayesian DSGE Approach",
// American Economic Review 97(3), as the authors estimated it, with the names of jaxdsge.models.smets_wouters().
// The innovations have unit variance and are scaled by the parameters sd_*. The data file is not included:
// us_data.mat (or .csv) has a series for each observable and starts in 1947Q3, so that row 71 is 1965Q1.

var y c i q k ks z rk mc l w pi r
    y_f c_f i_f q_f k_f ks_f z_f rk_f l_f w_f r_f
    e_a e_b e_g e_i e_r e_p e_w u_p u_w
    output_growth consumption_growth investment_growth wage_growth hours inflation interest_rate;

varexo eta_a eta_b eta_g eta_i eta_r eta_p eta_w;

parameters sd_a sd_b sd_g sd_i sd_r sd_p sd_w rho_a rho_b rho_g rho_i rho_r rho_p rho_w mu_p mu_w varphi
    sigma_c h xi_w sigma_l xi_p iota_w iota_p psi phi_p r_pi rho r_y r_dy pi_bar beta_rate l_bar gamma_bar
    rho_ga alpha delta g_y phi_w eps_p eps_w;

sd_a = 0.4618;
sd_b = 0.1818513;
sd_g = 0.609;
sd_i = 0.46017;
sd_r = 0.2397;
sd_p = 0.1455;
sd_w = 0.2089;
rho_a = 0.9676;
rho_b = 0.2703;
rho_g = 0.993;
rho_i = 0.5724;
rho_r = 0.3;
rho_p = 0.8692;
rho_w = 0.9546;
mu_p = 0.7652;
mu_w = 0.8936;
varphi = 6.3325;
sigma_c = 1.2312;
h = 0.7205;
xi_w = 0.7937;
sigma_l = 2.8401;
xi_p = 0.7813;
iota_w = 0.4425;
iota_p = 0.3291;
psi = 0.2648;
phi_p = 1.4672;
r_pi = 1.7985;
rho = 0.8258;
r_y = 0.0893;
r_dy = 0.2239;
pi_bar = 0.7;
beta_rate = 0.742;
l_bar = 1.2918;
gamma_bar = 0.3982;
rho_ga = 0.05;
alpha = 0.24;
delta = 0.025;
g_y = 0.18;
phi_w = 1.5;
eps_p = 10;
eps_w = 10;

model(linear);
# gamma = 1 + gamma_bar/100;
# beta = 1/(1 + beta_rate/100);
# R_ss = gamma^sigma_c / beta;
# r_bar = 100*((1 + pi_bar/100)*R_ss - 1);
# bg = beta*gamma^(1 - sigma_c);
# rk_ss = R_ss - (1 - delta);
# w_ss = (alpha^alpha * (1 - alpha)^(1 - alpha) / (phi_p*rk_ss^alpha))^(1/(1 - alpha));
# l_k = (1 - alpha)/alpha * rk_ss/w_ss;
# k_y = phi_p * l_k^(alpha - 1);
# i_y = (gamma - 1 + delta)*k_y;
# c_y = 1 - g_y - i_y;
# z_y = rk_ss*k_y;
# wl_c = (1 - alpha)/alpha * z_y/(phi_w*c_y);
# hg = h/gamma;
# c1 = hg/(1 + hg);
# c2 = (sigma_c - 1)*wl_c/(sigma_c*(1 + hg));
# c3 = (1 - hg)/(sigma_c*(1 + hg));
# S = gamma^2 * varphi;
# q1 = (1 - delta)/R_ss;
# k1 = (1 - delta)/gamma;
# kappa_p = (1 - xi_p)*(1 - bg*xi_p)/(xi_p*(1 + (phi_p - 1)*eps_p));
# kappa_w = (1 - xi_w)*(1 - bg*xi_w)/(xi_w*(1 + (phi_w - 1)*eps_w));

// Actual economy
y = c_y*c + i_y*i + z_y*z + e_g;
y = phi_p*(alpha*ks + (1 - alpha)*l + e_a);
c = c1*c(-1) + (1 - c1)*c(+1) + c2*(l - l(+1)) - c3*(r - pi(+1)) + e_b;
i = (i(-1) + bg*i(+1) + q/S)/(1 + bg) + e_i;
q = q1*q(+1) + (1 - q1)*rk(+1) - (r - pi(+1)) + e_b/c3;
k = k1*k(-1) + (1 - k1)*(i + S*e_i);
ks = k(-1) + z;
z = (1 - psi)/psi * rk;
rk = w + l - ks;
mc = alpha*rk + (1 - alpha)*w - e_a;
pi = (iota_p*pi(-1) + bg*pi(+1) + kappa_p*mc)/(1 + bg*iota_p) + e_p;
w = (w(-1) + bg*(w(+1) + pi(+1)) + iota_w*pi(-1) - (1 + bg*iota_w)*pi + kappa_w*(sigma_l*l + (c -
    hg*c(-1))/(1 - hg) - w))/(1 + bg) + e_w;
r = rho*r(-1) + (1 - rho)*(r_pi*pi + r_y*(y - y_f)) + r_dy*(y - y_f - y(-1) + y_f(-1)) + e_r;

// Flexible twin
y_f = c_y*c_f + i_y*i_f + z_y*z_f + e_g;
y_f = phi_p*(alpha*ks_f + (1 - alpha)*l_f + e_a);
c_f = c1*c_f(-1) + (1 - c1)*c_f(+1) + c2*(l_f - l_f(+1)) - c3*r_f + e_b;
i_f = (i_f(-1) + bg*i_f(+1) + q_f/S)/(1 + bg) + e_i;
q_f = q1*q_f(+1) + (1 - q1)*rk_f(+1) - r_f + e_b/c3;
k_f = k1*k_f(-1) + (1 - k1)*(i_f + S*e_i);
ks_f = k_f(-1) + z_f;
z_f = (1 - psi)/psi * rk_f;
rk_f = w_f + l_f - ks_f;
e_a = alpha*rk_f + (1 - alpha)*w_f;
w_f = sigma_l*l_f + (c_f - hg*c_f(-1))/(1 - hg);

// Exogenous processes
e_a = rho_a*e_a(-1) + sd_a*eta_a;
e_b = rho_b*e_b(-1) + sd_b*eta_b;
e_g = rho_g*e_g(-1) + sd_g*eta_g + rho_ga*sd_a*eta_a;
e_i = rho_i*e_i(-1) + sd_i*eta_i;
e_r = rho_r*e_r(-1) + sd_r*eta_r;
e_p = rho_p*e_p(-1) + u_p - mu_p*u_p(-1);
e_w = rho_w*e_w(-1) + u_w - mu_w*u_w(-1);
u_p = sd_p*eta_p;
u_w = sd_w*eta_w;

// Measurement
output_growth = gamma_bar + y - y(-1);
consumption_growth = gamma_bar + c - c(-1);
investment_growth = gamma_bar + i - i(-1);
wage_growth = gamma_bar + w - w(-1);
hours = l_bar + l;
inflation = pi_bar + pi;
interest_rate = r_bar + r;
end;

shocks;
var eta_a; stderr 1;
var eta_b; stderr 1;
var eta_g; stderr 1;
var eta_i; stderr 1;
var eta_r; stderr 1;
var eta_p; stderr 1;
var eta_w; stderr 1;
end;

estimated_params;
sd_a, 0.4618, 0.01, 3, inv_gamma_pdf, 0.1, 2;
sd_b, 0.1818513, 0.025, 5, inv_gamma_pdf, 0.1, 2;
sd_g, 0.609, 0.01, 3, inv_gamma_pdf, 0.1, 2;
sd_i, 0.46017, 0.01, 3, inv_gamma_pdf, 0.1, 2;
sd_r, 0.2397, 0.01, 3, inv_gamma_pdf, 0.1, 2;
sd_p, 0.1455, 0.01, 3, inv_gamma_pdf, 0.1, 2;
sd_w, 0.2089, 0.01, 3, inv_gamma_pdf, 0.1, 2;
rho_a, 0.9676, 0.01, 0.9999, beta_pdf, 0.5, 0.2;
rho_b, 0.2703, 0.01, 0.9999, beta_pdf, 0.5, 0.2;
rho_g, 0.993, 0.01, 0.9999, beta_pdf, 0.5, 0.2;
rho_i, 0.5724, 0.01, 0.9999, beta_pdf, 0.5, 0.2;
rho_r, 0.3, 0.01, 0.9999, beta_pdf, 0.5, 0.2;
rho_p, 0.8692, 0.01, 0.9999, beta_pdf, 0.5, 0.2;
rho_w, 0.9546, 0.001, 0.9999, beta_pdf, 0.5, 0.2;
mu_p, 0.7652, 0.01, 0.9999, beta_pdf, 0.5, 0.2;
mu_w, 0.8936, 0.01, 0.9999, beta_pdf, 0.5, 0.2;
varphi, 6.3325, 2, 15, normal_pdf, 4, 1.5;
sigma_c, 1.2312, 0.25, 3, normal_pdf, 1.5, 0.375;
h, 0.7205, 0.001, 0.99, beta_pdf, 0.7, 0.1;
xi_w, 0.7937, 0.3, 0.95, beta_pdf, 0.5, 0.1;
sigma_l, 2.8401, 0.25, 10, normal_pdf, 2, 0.75;
xi_p, 0.7813, 0.5, 0.95, beta_pdf, 0.5, 0.1;
iota_w, 0.4425, 0.01, 0.99, beta_pdf, 0.5, 0.15;
iota_p, 0.3291, 0.01, 0.99, beta_pdf, 0.5, 0.15;
psi, 0.2648, 0.01, 1, beta_pdf, 0.5, 0.15;
phi_p, 1.4672, 1, 3, normal_pdf, 1.25, 0.125;
r_pi, 1.7985, 1, 3, normal_pdf, 1.5, 0.25;
rho, 0.8258, 0.5, 0.975, beta_pdf, 0.75, 0.1;
r_y, 0.0893, 0.001, 0.5, normal_pdf, 0.125, 0.05;
r_dy, 0.2239, 0.001, 0.5, normal_pdf, 0.125, 0.05;
pi_bar, 0.7, 0.1, 2, gamma_pdf, 0.625, 0.1;
beta_rate, 0.742, 0.01, 2, gamma_pdf, 0.25, 0.1;
l_bar, 1.2918, -10, 10, normal_pdf, 0, 2;
gamma_bar, 0.3982, 0.1, 0.8, normal_pdf, 0.4, 0.1;
rho_ga, 0.05, 0.01, 2, normal_pdf, 0.5, 0.25;
alpha, 0.24, 0.01, 1, normal_pdf, 0.3, 0.05;
end;

varobs output_growth consumption_growth investment_growth wage_growth hours inflation interest_rate;

estimation(datafile=us_data, first_obs=71, presample=4, lik_init=1, mode_compute=4, mh_replic=0, nograph);
