import sys


def entry(n):
    return " ".join([f"user{n % 97}", "got", f"/page/{n}", "failed" if n % 3 == 0 else "ok"])


def shout(line):
    return " ".join(reversed(line.upper().split()))


def run(n):
    text = "".join(entry(k) + "\n" for k in range(1, n + 1))
    return len("".join(shout(line) + "\n" for line in text.splitlines() if line.endswith("ok")))


print(run(int(sys.argv[1])))
