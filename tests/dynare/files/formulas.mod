// Each of Dynare's functions, a steady_state_model that sets parameters, and a shock whose mean is not zero.
var x, trig, arcs, logs, normal, kinks, powers, scaled, debt;
varexo e, level;
parameters rho, target, scale, size;

rho = 0.5; target = 0.4;

model;
x = rho*x(-1) + (1 - rho)*target*level + e;
trig = sin(x) + 2*cos(x(-1)) + tan(x(+1));
arcs = asin(x) + 2*acos(x(-1)) + atan(x);
logs = exp(x) + log(x) + 2*ln(x(-1)) + log10(x) + sqrt(x) + cbrt(x);
normal = normcdf(x) + normcdf(x, 1, 2) + normpdf(x) + normpdf(x(-1), 1, 2) + erf(x);
kinks = max(x, 1) + 2*min(x, 1) + abs(x - 1)*5 + sign(x)*x + (x > 0)*x(-1) + (x <= 0);
powers = -x^2 + 2^x + x^x + x^-1/3*2;
scaled*scale = x^3/STEADY_STATE(x);
[dynamic] debt = debt(-1) + x - steady_state(x);
[static] debt = 3*x;
end;

initval; level = 2; end;

steady_state_model;
x = target*level;
trig = sin(x) + 2*cos(x) + tan(x);
arcs = asin(x) + 2*acos(x) + atan(x);
logs = exp(x) + 3*log(x) + log10(x) + sqrt(x) + cbrt(x);
normal = normcdf(x) + normcdf(x, 1, 2) + normpdf(x) + normpdf(x, 1, 2) + erf(x);
kinks = 1 + 2*x + (1 - x)*5 + x + x;
powers = -x^2 + 2^x + x^x + 2/(3*x);
square = x^2;
scale = square/4;
scaled = 4;
size = x/100;
debt = 3*x;
end;

steady;
shocks; var e; stderr size; var level = 0.01; end;
stoch_simul(order=1, irf=0, nomoments, nofunctions);
rho = 0.9;
