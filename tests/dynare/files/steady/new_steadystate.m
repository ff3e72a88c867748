function [ys, params, check] = new_steadystate(ys, exo, M_, options_)
for ii = 1:M_.param_nbr
    eval([M_.param_names{ii} ' = M_.params(' int2str(ii) ');']);
end
check = 0;
delta = alpha/k_y - (1/beta - 1);
if delta < 0
    check = 1;
    return
end
y_l = k_y^(alpha/(1 - alpha));
c_l = (1 - delta*k_y)*y_l;
if sigma == 1
    l = 1/(1 + psi*c_l/((1 - alpha)*y_l));
else
    options = optimset('Display', 'off', 'TolFun', 1e-14, 'TolX', 1e-14);
    [l, fval, exitflag] = fsolve(@(l) psi*(c_l*l)^sigma/(1 - l) - (1 - alpha)*y_l, 0.3, options);
    if exitflag < 1
        check = 1;
        return
    end
end
y = y_l*l; c = c_l*l; k = k_y*y; z = 0;
params = NaN(M_.param_nbr, 1);
for ii = 1:length(M_.params)
    eval(['params(' num2str(ii) ') = ' M_.param_names{ii} ';'])
end
for ii = 1:M_.orig_endo_nbr
    ys(ii) = eval(M_.endo_names{ii});
end
end
