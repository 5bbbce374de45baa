import sys


def merge_sort(xs):
    if len(xs) < 2:
        return xs
    half = len(xs) // 2
    return merged(merge_sort(xs[:half]), merge_sort(xs[half:]))


def merged(xs, ys):
    result, i, j = [], 0, 0
    while i < len(xs) and j < len(ys):
        if xs[i] <= ys[j]:
            result.append(xs[i])
            i += 1
        else:
            result.append(ys[j])
            j += 1
    return result + xs[i:] + ys[j:]


def checksum(xs):
    h = 0
    for x in xs:
        h = (h * 31 + x) % 1000003
    return h


def randoms(n):
    x = 1
    for _ in range(n):
        yield x
        x = (x * 75 + 74) % 65537


def run(n):
    xs = list(randoms(n))
    return checksum(merge_sort(xs)) + checksum(sorted(xs))


print(run(int(sys.argv[1])))
