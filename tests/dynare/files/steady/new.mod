@#include "growth.inc"
estimation(datafile=growth_data, mode_compute=0, mh_replic=0, plot_priors=0);
