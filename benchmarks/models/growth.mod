// A growth model with shocks to technology and to impatience, in which risk moves saving.
var c k z b log_c log_k;
varexo e_z e_b;
parameters beta risk_aversion alpha delta rho_z rho_b;
beta = 0.98; risk_aversion = 4; alpha = 0.33; delta = 0.05; rho_z = 0.9; rho_b = 0.7;

model;
exp(b) * c^(-risk_aversion) = beta * exp(b(+1)) * c(+1)^(-risk_aversion)
    * (alpha * exp(z(+1)) * k^(alpha - 1) + 1 - delta);
c + k = exp(z) * k(-1)^alpha + (1 - delta) * k(-1);
z = rho_z * z(-1) + e_z;
b = rho_b * b(-1) + e_b;
log_c = log(c);
log_k = log(k);
end;

steady_state_model;
k = ((1 / beta - 1 + delta) / alpha)^(1 / (alpha - 1));
c = k^alpha - delta * k; z = 0; b = 0; log_c = log(c); log_k = log(k);
end;

shocks; var e_z; stderr 0.03; var e_b; stderr 0.05; end;

varobs log_c log_k;
estimated_params;
risk_aversion, gamma_pdf, 2.5, 1.5;
alpha, beta_pdf, 0.3, 0.05;
rho_z, beta_pdf, 0.7, 0.15;
rho_b, beta_pdf, 0.5, 0.2;
stderr e_z, inv_gamma_pdf, 0.02, 1;
stderr e_b, inv_gamma_pdf, 0.02, 1;
end;
