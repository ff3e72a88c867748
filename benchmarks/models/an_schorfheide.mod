// An and Schorfheide (2007), as in jaxdsge.models.an_schorfheide(), for peers that read Dynare's files.
// The benchmark supplies the data and the measurement errors.

var y infl R g z obs_gdp obs_cpi obs_nominalrate;
varexo z_sh g_sh rm_sh;
parameters tau kappa psi_1 psi_2 rA pi_star gamma_Q rho_R rho_g rho_z sigma_R sigma_g sigma_z;

tau = 2; kappa = 0.7; psi_1 = 1.5; psi_2 = 0.5; rA = 0.5; pi_star = 7; gamma_Q = 0.4;
rho_R = 0.5; rho_g = 0.5; rho_z = 0.5; sigma_R = 0.5; sigma_g = 1; sigma_z = 0.5;

model(linear);
y = y(+1) - (R - infl(+1) - rho_z*z)/tau + (1 - rho_g)*g;
infl = infl(+1)/(1 + rA/400) + kappa*(y - g);
R = rho_R*R(-1) + (1 - rho_R)*(psi_1*infl + psi_2*(y - g)) + sigma_R*rm_sh;
g = rho_g*g(-1) + sigma_g*g_sh;
z = rho_z*z(-1) + sigma_z*z_sh;
obs_gdp = gamma_Q + y - y(-1) + z;
obs_cpi = pi_star + 4*infl;
obs_nominalrate = pi_star + rA + 4*gamma_Q + 4*R;
end;

shocks;
var z_sh; stderr 1;
var g_sh; stderr 1;
var rm_sh; stderr 1;
end;

varobs obs_gdp obs_cpi obs_nominalrate;
