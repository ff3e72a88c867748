% Every variable left at the end is compared with Octave's.
A = [4 1 2; 1 5 3; 2 3 9]; X = [1 2; 4 3; 9 7; 16 8; 20 15]; v = [3 1 NaN 2]; y = X(:, 1);
a1 = zeros(2); a2 = ones(2, 3); a3 = NaN(size(X)); a4 = eye(2, 3); a5 = linspace(0, 1, 5); a6 = repmat([1 2], 2, 2);
a7 = reshape(X, 2, []); a8 = reshape(1:6, [3 2]); a9 = kron([1 2; 3 4], [1 10]); a10 = diag(A); a11 = diag([1 2]);
[b1, b2] = size(X); b3 = size(X, 1); b4 = [numel(X) length(X) isempty([]) ndims(X)]; b5 = flipud(X); b6 = cat(2, y, y);
b7 = find(X > 8); [b8, b9] = find(X > 8); b10 = find(v > 1, 1, 'last'); [b11, b12] = sort(v); b13 = sort(X, 'descend');
b14 = unique([3 1 3]); [b15, b16] = ismember([1 7], [5 1]); b17 = isequal({1, 'a'}, {1, 'a'}); b18 = circshift(y, 1); b19 = tril(A);
c1 = sum(X); c2 = sum(X, 2); c3 = mean(X); c4 = mean([1, 2]); c5 = std(X); c6 = var(y, 1); c7 = median(X); c8 = prod(y);
c9 = cumsum(X); c10 = cumprod([1 2 3]); c11 = diff(log(X)); c12 = diff(y, 2); [c13, c14] = max(v); c15 = min(X, [], 2);
c16 = max(X, 5); c17 = any(X > 16); c18 = all(y); c19 = sum([]); c20 = cov(X); c21 = corr(X(:, 1), X(:, 2)); c22 = std(X, 0, 2);
d1 = detrend(X); d2 = detrend(y', 0); d3 = detrend(y, 'constant'); d4 = polyfit(1:5, y', 2); d5 = polyval(d4, [1 2]);
d6 = filter([1 1], [2 -1], y); d7 = X - mean(X); d8 = bsxfun(@minus, X, [1 2]); d9 = corrcoef(X);
e1 = A \ [1; 2; 3]; e2 = [1 2 3] / A; e3 = inv(A); e4 = det(A); e5 = A^2; e6 = X \ (1:5)'; e7 = chol(A); e8 = [norm(y) norm(A) norm(y, 1) norm(A, 'fro')];
f1 = round([-2.5 -0.4 0.5 1.5 2.49]); f2 = [fix(-1.5) floor(-1.5) ceil(-1.5) sign(-2) abs(-2)]; f3 = [mod(-1, 3) rem(-1, 3) mod(5, 0)];
f4 = [exp(1) sqrt(2) log10(50) erf(0.3) gamma(4.5) atan(1) pi eps]; f5 = isnan(v); f6 = [1 -1 0] / 0; f7 = (-8)^2; f8 = true + true;
names = char('alpha', 'b', 'rho_a'); list = cellstr(names);
s1 = deblank(names(2, :)); s2 = strtrim('  a b '); s3 = strcmp(list, 'b'); s4 = strcmp('a', 'ab'); s5 = strmatch('b', names, 'exact');
s6 = {num2str(3), num2str(pi), num2str(-1234.5678), num2str(1e-5), num2str(pi, 8), num2str(2.5, '%6.2f'), num2str([1 20 3]), int2str(2.5)};
s7 = sprintf('%s = %d; %5.2f%%\n', 'x', 3, 2.5); s8 = sprintf('%d,', [1 2; 3 4]); s9 = sprintf('%g %e %s', 0.1, 100, 'z');
s10 = strcat('a', 'b', 'c'); s11 = strcat(list, '_ss'); s12 = strrep('a_b', '_', '--'); s13 = upper(list); s14 = strfind('abab', 'ab');
s15 = str2double({'1.5', 'x'}); s16 = strjoin(list', '+'); s17 = strsplit('a,b', ','); [s18, s19] = ismember('b', list); s20 = strvcat('a', '', 'bc');
s21 = strcmpi('A', 'a'); s22 = strncmp(list, 'rho', 3); s23 = str2num('[1 2] * 2'); s24 = char(list);
t = struct('a', 1, 'b', 'two'); t1 = fieldnames(t); t2 = isfield(t, 'c'); t3 = rmfield(t, 'a'); t4 = struct2cell(t);
t5 = cellfun(@length, list); t6 = cellfun(@(s) [s 'x'], list, 'UniformOutput', false); t7 = arrayfun(@(x) x^2, [1 2; 3 4]);
t8 = cell2mat({1 2; 3 4}); t9 = num2cell([1 2]); t10 = cell(1, 2); [t11, t12] = deal(1, 2); t13 = cellfun('isempty', t10); t14 = class(t);
load numbers.txt
l1 = csvread('table.csv', 1, 1); l2 = dlmread('numbers.txt'); l3 = importdata('table.csv'); l3 = l3.data; l4 = load('numbers.txt');
l5 = dlmread('table.csv', ',', [1 1 2 2]);
