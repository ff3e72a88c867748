// Ten countries with complete markets and costs of adjusting capital: 41 variables, 20 states and 10 shocks.
@#define N = 10
var lambda
@#for i in 1:N
c@{i} l@{i} k@{i} a@{i}
@#endfor
;
varexo
@#for i in 1:N
e@{i}
@#endfor
;
parameters beta gamma eta alpha delta phi rho;
beta = 0.99; gamma = 2; eta = 1; alpha = 0.36; delta = 0.025; phi = 0.5; rho = 0.95;

model;
# A = (1 / beta - 1 + delta) / alpha;
@#for i in 1:N
(c@{i} / (A - delta))^(-gamma) = lambda;
l@{i}^eta = lambda * exp(a@{i}) * (k@{i}(-1) / l@{i})^alpha;
lambda * (1 + phi * (k@{i} / k@{i}(-1) - 1)) = beta * lambda(+1) * (1 - delta
    + alpha * A * exp(a@{i}(+1)) * (k@{i} / l@{i}(+1))^(alpha - 1) + phi / 2 * ((k@{i}(+1) / k@{i})^2 - 1));
a@{i} = rho * a@{i}(-1) + e@{i};
@#endfor
0 = 0
@#for i in 1:N
    + A * exp(a@{i}) * k@{i}(-1)^alpha * l@{i}^(1 - alpha) - c@{i} - k@{i} + (1 - delta) * k@{i}(-1)
    - phi / 2 * k@{i}(-1) * (k@{i} / k@{i}(-1) - 1)^2
@#endfor
;
end;

steady_state_model;
lambda = 1;
@#for i in 1:N
c@{i} = (1 / beta - 1 + delta) / alpha - delta; l@{i} = 1; k@{i} = 1; a@{i} = 0;
@#endfor
end;

shocks;
@#for i in 1:N
var e@{i}; stderr 0.01;
@#endfor
end;

estimated_params;
beta, 0.99; gamma, 2; eta, 1; alpha, 0.36; delta, 0.025; phi, 0.5; rho, 0.95;
end;
