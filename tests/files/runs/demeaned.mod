// Prior families beyond the usual ones, on data whose means are taken out.
var growth; varexo e; parameters rho;
rho = 0.5;
model(linear); growth = rho*growth(-1) + e; end;
shocks; var e; stderr 1; end;
estimated_params;
rho, weibull_pdf, 0.4, 0.15;
stderr e, inv_gamma2_pdf, 1, 0.5;
end;
varobs growth;
estimation(datafile='tiny.csv', first_obs=3, prefilter=1);
