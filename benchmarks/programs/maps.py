import sys


def randoms(n):
    x = 1
    for _ in range(n):
        yield x
        x = (x * 75 + 74) % 65537


def run(n):
    wanted = [x % 5000 for x in randoms(n)]
    counts = {}
    for key in wanted:
        counts[key] = counts.get(key, 0) + 1
    return sum(counts.get(key, 0) for key in wanted)


print(run(int(sys.argv[1])))
