import sys


def step(balance, n):
    following = (balance * 3 + n) % 10007
    if following % 100 == 0:
        print(following)
    return following


def run(n):
    balance = 0
    for k in range(1, n + 1):
        balance = step(balance, k)
    return balance


print(run(int(sys.argv[1])))
