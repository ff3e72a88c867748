// Long leads and lags, future shocks and old expectations, inside nonlinear terms.
var x a b c d f;
varexo e u;
parameters rho;
rho = 0.6;
model;
x = rho * x(-1) - 0.2 * sin(x(-2)) + 0.3 * x(-1) * u + e + 0.5 * u(-1);
a = exp(x(+3)) + 0.3 * a(+1);
b = x(+2) * x(+1) * exp(x) + normcdf(x(+1) + 0.4);
c = exp(e(+1) + x) + sqrt(1 + u(+1) + x(+1));
d = EXPECTATION(-1)(exp(x(+1))) * (1 + x);
f = log(a(+2) + x(-1)) / b(+1) + a^(1 + x);
end;
steady_state_model;
x = 0; a = 1 / 0.7; b = normcdf(0.4); c = 2; d = 1; f = log(a) / b + a;
end;
shocks; var e; stderr 0.1; var u; stderr 0.15; end;
stoch_simul(order=3, pruning);
