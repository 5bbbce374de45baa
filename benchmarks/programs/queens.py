import sys


def queens(n):
    def place(k):
        if k == 0:
            return [[]]
        return [[q, *qs] for qs in place(k - 1) for q in range(1, n + 1) if safe(q, qs)]

    return place(n)


def safe(q, qs):
    return all(q != c and abs(q - c) != d for d, c in enumerate(qs, 1))


print(len(queens(int(sys.argv[1]))))
