// Dated scales and values. Periods are rows of the data file, although the sample starts in its fourth.
var y z; varexo e u w; parameters rho;
rho = 0.6;
model(linear);
  y = rho*y(-1) + 0.3*z(+1) + e + w;
  z = 0.5*z(-1) + u;
end;
shocks; var u; stderr 0.7; end;
heteroskedastic_shocks;
  var e; periods 4 10:12 20; scales 3 (2*2.5) 0.5;
  var u; periods 11:14, 30; values 2.5, 0.1;
  var w; periods 25:26; values 4;
end;
estimated_params; rho, beta_pdf, 0.5, 0.2; stderr e, inv_gamma_pdf, 1, 1; end;
varobs y z;
estimation(datafile=heteroskedastic_data, first_obs=4, presample=2, heteroskedastic_filter, mh_replic=0);
