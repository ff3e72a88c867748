function [first, second] = several(x, y, varargin)
global shared
if nargin < 2, y = 10; end
if x == 0
    shared = shared + 1; first = 0;
    return
end
first = twice(x) + numel(varargin) + nargout;
second = y;

function z = twice(x)
persistent calls
if isempty(calls), calls = 0; end
calls = calls + 1;
z = 2 * x + 100 * calls;
