% Every variable left at the end is compared with Octave's.
a = [1 -2, 3 - 4, 5 -  6, +7 , - 8];
b = [1 2 ... the rest of this line is a comment
     3
     4, 5, 6;  % it's a comment with ] in it
     7 8 9];
c = [a' a'; 1 2]';
d = [b(1, :) (2) b(2,1)'];
%{
a = 0;
  %{
  nested
  %}
%}
p1 = -2^2; p2 = 2^-1; p3 = 2^3^2; p4 = -b'.^2; p5 = ~0 + 1; p6 = 1:3 + 1; p7 = 1./[1 2]; p8 = 2.^[1 2]';
p9 = 1 < 2 == 1; p10 = 1 | 0 & 0; p11 = 6/2*3; p12 = 2\6; p13 = 1e3 + .5 + 1.d2 + 5.;
r1 = 0:0.1:0.3; r2 = 5:-2:0; r3 = 1:0; r4 = (1:3)'; r5 = 1959.25:0.25:1961;
s1 = 'it''s'; s2 = ['ab' 'cd']; s3 = ['ab'; 'cd']; s4 = ['x' 65]; s5 = [s1 ' % not a comment']; s6 = 'a' + 1;
i1 = b(end, end); i2 = b(end); i3 = b(:); i4 = b(:, end:-1:1); i5 = b(b > 4); i6 = a([1; 2]); i7 = b([1 2; 3 4]);
i8 = b(logical([1 0 1]), 2); i9 = a(min(end, 99)); i10 = a(end - 1:end); i11 = b(2, :)'; i12 = a([]); i13 = r4(:)';
g1 = []; g1(3) = 1; g2 = []; g2(:, 1) = [1 2 3]; g2(:, end + 1) = [4; 5; 6]; g3(2, 3) = 1;
g4 = b; g4(g4 > 5) = 0; g5 = b; g5(2, :) = []; g6 = a; g6([1 3]) = []; g7 = b; g7(:) = 9:-1:1;
g8 = r4; g8(end + 1) = 9; g9 = b; g9(:, 2) = 0; g10 = [[], 1; [], 2]; g11 = []; g11(1, :) = r4; g12 = b; g12(:, [1 3]) = [];
k = {1, 'two'; [3 4], {5}}; k1 = k{2, 1}(2); k2 = k{2, 2}{1}; k3 = k(1, :); k4 = {}; k4{3} = 'c';
k5 = [k3, {7}]; [k6, k7] = k{1, :}; k8 = [k{:, 1}]; k9 = {'a' 'b' ; 'c' 'd'}';
t.x = 1; t.inner.y = [1 2 3]; t.inner.y(2) = 7; t.('z') = 'dynamic'; name = 'x'; t1 = t.(name); u = t; u.x = 2;
total = 0;
for i = 1:10
    if mod(i, 2) == 0, continue, elseif i > 7, break; else total = total + i; end
end
for (column = b), last = column; end
for item = {'p', 'q'}, lastitem = item; end
n = 0; while true, n = n + 1; if n >= 3 && ~(n < 0 || false), break, end, end
switch name
    case {'w', 'x'}
        w1 = 1;
    otherwise
        w1 = 2;
end
switch n, case 1, w2 = 1; case 3, w2 = 3; end
try, b(10); e1 = 0; catch, e1 = 1; end
try
    error('my:id', 'stop %d', 1);
catch problem
    e2 = 1;
end
clear problem
if [], e3 = 1; else e3 = 0; end
if [1 1 0], e4 = 1; else e4 = 0; end
eval(['v' num2str(3) ' = n * 2;']); v4 = eval('n + 1');
f = @(x, y) x + y * n; n = 100; f1 = f(1, 2); h = @sum; f2 = h([1 2]); f3 = feval('max', 1, 2); f4 = feval(@() 7);
[m1, m2] = several(1); [~, m3] = several(1, 2); m4 = several(1, 2, 3, 4);
global shared
shared = 5; m5 = several(0); m6 = shared;
x1 = exist('n', 'var'); x2 = exist('nothing_here'); x3 = exist('several');
format long
clear f h shared
