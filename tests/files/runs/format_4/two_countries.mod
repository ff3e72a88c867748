var a1 a2 y1 y2 k1 k2; varexo e1 e2; parameters rho s; rho=.8; s=.1;
model; a1=rho*a1(-1)+s*a2(-1)+e1; a2=rho*a2(-1)+s*a1(-1)+e2;
k1=.7*k1(-1)+.3*exp(a1); k2=.7*k2(-1)+.3*exp(a2);
y1=exp(a1)*k1(-1)^.3+.2*y2(+1); y2=exp(a2)*k2(-1)^.3+.2*y1(+1); end;
steady_state_model; a1=0;a2=0;k1=1;k2=1;y1=1.25;y2=1.25; end;
shocks; var e1; stderr .02; var e2; stderr .02; var y1; stderr .02; var y2; stderr .02; end;
varobs y1 y2; estimated_params; rho,.7,beta_pdf,.6,.1; end;
estimation(order=2,number_of_particles=200);
