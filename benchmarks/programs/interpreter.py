import sys


def evaluate(env, expr):
    match expr:
        case "num", n:
            return n
        case "var", name:
            return env[name]
        case "add", a, b:
            return evaluate(env, a) + evaluate(env, b)
        case "mul", a, b:
            return evaluate(env, a) * evaluate(env, b)
        case "mod", a, b:
            return evaluate(env, a) % evaluate(env, b)
        case "if zero", test, yes, no:
            return evaluate(env, yes if evaluate(env, test) == 0 else no)
        case "let", name, value, body:
            return evaluate(env | {name: evaluate(env, value)}, body)


X, Y, Z = ("var", "x"), ("var", "y"), ("var", "z")
CHOICE = "if zero", ("mod", Z, ("num", 3)), ("add", Y, ("num", 1)), ("mod", ("mul", Z, Y), ("num", 101))
PROGRAM = "let", "y", ("mod", ("mul", X, X), ("num", 1009)), ("let", "z", ("add", ("mul", Y, ("num", 3)), X), CHOICE)


print(sum(evaluate({"x": x}, PROGRAM) for x in range(1, int(sys.argv[1]) + 1)))
