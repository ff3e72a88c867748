# An and Schorfheide (2007), as in jaxdsge.models.an_schorfheide(), for SymbolicDSGE.
# Its states are known at the start of a period, so lags and the policy shock are states of their own.
name: an_schorfheide
variables: [g, z, m, R_lag, y_lag, y, infl, R]
constrained: {g: false, z: false, m: false, R_lag: false, y_lag: false, y: false, infl: false, R: false}
parameters: [tau, kappa, psi_1, psi_2, rA, pi_star, gamma_Q, rho_R, rho_g, rho_z, sigma_R, sigma_g, sigma_z]
shock_map: {g_sh: g, z_sh: z, rm_sh: m}
observables: [obs_gdp, obs_cpi, obs_nominalrate]
equations:
  model:
    - g(t+1) = rho_g*g(t) + g_sh
    - z(t+1) = rho_z*z(t) + z_sh
    - m(t+1) = rm_sh
    - R_lag(t+1) = R(t)
    - y_lag(t+1) = y(t)
    - y(t) = y(t+1) - (R(t) - infl(t+1) - rho_z*z(t))/tau + (1 - rho_g)*g(t)
    - infl(t) = infl(t+1)/(1 + rA/400) + kappa*(y(t) - g(t))
    - R(t) = rho_R*R_lag(t) + (1 - rho_R)*(psi_1*infl(t) + psi_2*(y(t) - g(t))) + m(t)
  observables:
    obs_gdp: gamma_Q + y(t) - y_lag(t) + z(t)
    obs_cpi: pi_star + 4*infl(t)
    obs_nominalrate: pi_star + rA + 4*gamma_Q + 4*R(t)
calibration:
  parameters:
    {tau: 2, kappa: 0.7, psi_1: 1.5, psi_2: 0.5, rA: 0.5, pi_star: 7, gamma_Q: 0.4,
     rho_R: 0.5, rho_g: 0.5, rho_z: 0.5, sigma_R: 0.5, sigma_g: 1, sigma_z: 0.5}
  shocks:
    std: {g_sh: sigma_g, z_sh: sigma_z, rm_sh: sigma_R}
