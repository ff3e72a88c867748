function f = old_residuals(x, p)
global output
output = p.k_y^(p.alpha/(1 - p.alpha))*x(1);
f = [p.psi*x(2)^p.sigma/(1 - x(1)) - (1 - p.alpha)*output/x(1)
     x(2) - (1 - p.delta*p.k_y)*output];
