import sys


def nfib(n):
    if n < 2:
        return 1
    return nfib(n - 1) + nfib(n - 2) + 1


print(nfib(int(sys.argv[1])))
