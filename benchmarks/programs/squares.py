import sys


def squares(n):
    return sum(x * x for x in range(1, n + 1) if x % 3 == 0)


print(squares(int(sys.argv[1])))
