import sys
from functools import reduce


def add(tree, x):
    if tree is None:
        return None, x, None
    left, y, right = tree
    if x < y:
        return add(left, x), y, right
    if x > y:
        return left, y, add(right, x)
    return tree


def depth(tree):
    return 0 if tree is None else 1 + max(depth(tree[0]), depth(tree[2]))


def total(tree):
    return 0 if tree is None else total(tree[0]) + tree[1] + total(tree[2])


def randoms(n):
    x = 1
    for _ in range(n):
        yield x
        x = (x * 75 + 74) % 65537


def run(n):
    tree = reduce(add, randoms(n), None)
    return total(tree) + depth(tree)


print(run(int(sys.argv[1])))
