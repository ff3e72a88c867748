% Arrays where a number is usual, and the edges of each function's domain.
a1 = mod([5 5], [3 0]); a2 = mod([-1; 7], [3 -3 0]); a3 = mod(0.3, 0.1); a4 = rem([0.3 5], [0.1 0]);
b1 = std([3 0 -2], 0, 1); b2 = var(4); b3 = std([1 2; 4 8], 1, 2);
c1 = logncdf([-1 0 2]); c2 = lognpdf([-1 0 2]); c3 = normpdf(1, 0, [-1 2]); c4 = norminv(0.3, 0, [-1 2]);
d1 = gamma([0 -0.5 3]); d2 = linspace(0, 1, 1); d3 = diag([]);
[e1, e2] = sort([1 Inf NaN 2], 'descend'); [e3, e4] = max([NaN 1; NaN 5]);
f1 = unique('banana'); f2 = num2cell('ab'); f3 = arrayfun(@iscell, {1, 2}); f4 = strtrim(['  a '; ' bc ']);
g1 = strcmp("a", 'a'); g2 = sum([1 2; 3 4], 2); error('');
global h1; h1 = 3; clear global h1; global h1; h2 = isempty(h1); clear global h1;
