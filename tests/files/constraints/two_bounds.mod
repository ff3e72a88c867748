// A growth model whose investment has a floor, and whose hours have a ceiling in booms.
var c k i n z mu nu;
varexo e;
parameters alpha beta delta chi rho floor_share;
alpha = 0.3; beta = 0.96; delta = 0.1; rho = 0.85; floor_share = 0.96;

model;
1/c - mu = beta*((alpha*exp(z(+1))*(n(+1)/k)^(1 - alpha) + 1 - delta)/c(+1) - (1 - delta)*mu(+1));
chi*n + nu = (1 - alpha)*exp(z)*(k(-1)/n)^alpha/c;
c + i = exp(z)*k(-1)^alpha*n^(1 - alpha);
k = (1 - delta)*k(-1) + i;
z = rho*z(-1) + e;
[name='investment', relax='floor']
mu = 0;
[name='investment', bind='floor']
i = floor_share*steady_state(i);
[name='hours', relax='ceiling']
nu = 0;
[name='hours', bind='ceiling', relax='floor']
n = 1.004;
[name='hours', bind='ceiling,floor']
2*n = 2.008;
end;

occbin_constraints;
name 'floor'; bind i < floor_share*steady_state(i); relax mu < 0;
name 'ceiling'; bind n*exp(log(n)) > 1.004^2; relax nu < 0;
end;

steady_state_model;
z = 0; mu = 0; nu = 0; n = 1;
k = (alpha/(1/beta - 1 + delta))^(1/(1 - alpha));
i = delta*k;
c = k^alpha - i;
chi = (1 - alpha)*k^alpha/c;
end;

shocks; var e; stderr 0.01; end;
shocks(surprise);
var e; periods 2 9 25 27; values -0.04 0.055 0.03 -0.06;
end;
occbin_setup(simul_periods=50);
occbin_solver;
