"""Which stages of a line are commands. Nothing here is run."""

from pathlib import Path

from support.shells import esther

from esther.compiler.syntax import bare_commands
from esther.posix import builtins
from esther.posix.syntax.tree import ESTHER

COMMANDS = [
    "for x in a", "for x", "for x; do :; done", "for ((i = 0; i < 2; i++)); do", "while read line", "while sleep 1; do",
    "until test $a = b; do", "while test a = b; do", "while sleep 1\ndo :\ndone", "while (true); do :; done",
    "if [ $a = b ]", "if [[ a ]]", "if grep -q x file", "if nosuch\nthen", "if ! true; then :; fi",
    "if cd /; then pwd; fi", "if ((n > 1)); then", 'case "$(a b)" in', 'case "$(a "b")" in', "function f {",
    "f() { x=1; }", "f () {", "map() {\n:\n}", "f() (cd /; ls)", "my-tool() { :; }", "{ echo a; }", "{\necho a\n}",
    "{ test a = b; }", "(for x in a; do :; done)", "(cd src && ls)", "(echo a) > f", "(sleep 1; ls) &",
    "( (echo a) | wc )", "((i++))", "(( i = 5 ))", "((1 < 2)) && echo yes", "[ -f x ]", "[ a = b ]", '[ "$a" ]',
    "[ 1 -lt 2 ]", "[ ! -e x ]", "[[ abc == a* ]]", "[[ $a =~ ^(b|c)$ ]]", "[[ 1 < 2 ]] && echo yes",
    "echo total = 5", "echo = 5", "echo a :: b", "test 1 = 1", "printf %s a = b", "true a = b", ": a = b",
    "export A = b", "set -- a = b", "read -r a", "type ls", "history", 'eval "$(ssh-agent)"', "time ls",
    "cut -d = -f 2", "cat f | tr = :", "cat f | sort -t = -k 2", "git config user.name = x", "cat f # a = b",
    "mkdir a && test a = a", "ls | while read a; do [ $a = b ]; done", "x=1; if [ $x = 1 ]; then :; fi", "a+=(b)",
    "a[1]=b", "sort <<END", "cat > f <<'END'", "< f sort", "2>/dev/null ls", "> empty.txt", "`which ls` -l",
    "\\ls", "\\rm -f x", '"$EDITOR" notes', "$(which cc) -v", "$(pwd)/run", "nosuch -v || echo missing",
    'sort "logs"/a', 'sort "a"*', 'sort "a"-old',
    "find . \\( -name a -o -name b \\)", "find / -size +1M", "find $(pwd) -name x", "find src/[a-z]* -type f",
    "find . -exec mv {} {}.bak \\;", "ls /*", 'sort "$file"', 'id "$USER"', "df | grep [0-9]", "sleep 1 && ls",
    "mkdir a && (cd a && ls)", "seq 3", "wait", "wait $!", "exit $?", "! grep -q a f",
    "( find . -exec cat {} ';' ) | wc", 'cd "`pwd`"', "sleep $((1 + 1))", "nosuch -v | cat",
    "timeout 1 sleep 5",
]  # fmt: skip
EXPRESSIONS = [
    "if True 1 2", "if (a) b c", "if otherwise 1 2", "case x of y -> let z = 1 in z", "until isEven inc 1",
    "until isEven inc 1\ndo { a }", "while a b", "while [ x ] = 1", "while p f = do a; do b",
    "while test body\n  | test = body", "while test body = do { test; body }", "for xs f = 1", "for :: Int",
    "f () = 1", "map () {x=1}", "{ x = 1 }", "{ test = 1, type = 2 }", "{ test = 1,", "{ r & x = 1 }", "{ x }",
    "{ cat }", "a << b = a", "do { a; if b c d }", "f x | if a b c = 1", "let a = 1; for x = 2 in a",
    "sum (if a b c)", "ls (if a b c)", "(if isEven 1 2)", "sort (case x of y -> y)", "((1 + 2))", "((1, 2), 3)",
    "((\\x -> x) 1)", "((totl + 1) * 2)", "(sum totl) > limit", "(cat, tr) = (1, 2)", "(echo) x = x", "[ 1, 2 ]",
    "[ x \\\\ x <- xs ]", "[ totl ]", "[ $(ls), $(pwd) ]", "[[ 1 ]]", "[ 1 == 2 ]", "cat x = x", "cat = 1",
    "cat [x:xs] 'a' = x", "cat x | x > 0 = 1", "cat tr | tr = 1", "cat x\n  # y = 1\n  = y", "cat <+> b = 1",
    "cat = (1 +", 'cat = "open', "cat :: Int", "cat <- readLine", "dirs <- ls \".\"", "eval (Num n) = n",
    "times a b = a * b", "sum totl :: Int", "sum [1..10]", "sum [totl]", 'size "abc" > limit', "sum lines # a note",
    "find (\\x -> x) -y", "\\cat -> cat", '"$HOME"', '"$a" +++ b', "$(ls) >> name", "> 1 + 1", "> map inc xs",
    "totl || True", "return totl", "exit 3", "sleep 1", 'cd "src"', "// echo", "2>1",
    'size "$(cat f)"', "check x | cat x", "timeout 5 $(cat)", 'size """', 'size ""+size""', 'size "ab"*2',
    "(head [1])", 'sh """\n  ls', "{\n  test = 1\n}",
]  # fmt: skip


def test_what_each_stage_is(shell):
    Path("f").touch()
    vocabulary = shell.session.vocabulary()
    assert [line for line in COMMANDS if not vocabulary.starts_command(line)] == []
    assert [line for line in EXPRESSIONS if vocabulary.starts_command(line)] == []


def test_the_compiler_knows_every_built_in():
    esthers_own = {"let", "return"}
    assert {
        *builtins.special(ESTHER),
        *builtins.regular(ESTHER),
        *builtins.MISSING,
    } - esthers_own <= bare_commands.BUILT_IN | bare_commands.LIKE_PROGRAMS


def test_a_line_with_no_command_does_not_load_sh(home, monkeypatch):
    esther("-c", "0")
    monkeypatch.setenv("PYTHONPROFILEIMPORTTIME", "1")
    lines = ["sum [1..3]", "if True 1 2", "double x = x * 2", "(1 + 2)", "{ a = 1 }", "[1, 2] !! 0", 'size "a"']
    _, imports, status = esther(*[word for line in lines for word in ("-c", line)])
    assert status == 0 and "esther.compiler" in imports and "esther.posix" not in imports
