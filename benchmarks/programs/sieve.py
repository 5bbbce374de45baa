import sys
from itertools import count


def without(p, xs):
    return (x for x in xs if x % p != 0)


def prime(n):
    xs = count(2)
    for _ in range(n):
        p = next(xs)
        xs = without(p, xs)
    return p


sys.setrecursionlimit(10_000)
print(prime(int(sys.argv[1])))
