function [l, y] = hours_and_output(alpha, delta, sigma, psi, k_y)
y_l = k_y^(alpha/(1 - alpha));
l = fzero(@(l) psi*((1 - delta*k_y)*y_l*l)^sigma/(1 - l) - (1 - alpha)*y_l, [0.01 0.99], optimset('TolX', 1e-15));
y = y_l*l;
end
