function c = consumption(y, k, delta)
c = y - delta*k;
