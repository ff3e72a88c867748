@#include "growth.inc"
steady_state_model;
delta = alpha/k_y - (1/beta - 1);
[l, y] = hours_and_output(alpha, delta, sigma, psi, k_y);
k = k_y*y;
c = consumption(y, k, delta);
z = 0;
end;
estimation(datafile=growth_data, mode_compute=0, mh_replic=0, plot_priors=0);
