"""The guards hold with bash's syntax and built-ins too."""

from pathlib import Path

import pytest

from esther.commands.tree import plain
from esther.remote.hosts.plain_script import PlainScript
from store.model.values import Raised


def refuses(shell, saying, *lines):
    for line in lines:
        outcome = shell.run(line)
        assert outcome.status and saying in outcome.err, (line, outcome)


def test_a_value_does_not_become_arithmetic(shell):
    shell('let v = "z=5"')
    shell("a=(p q r); s=abcdefgh; x={v}")
    in_arithmetic = "echo $(( {v} ))", ": ; (( {v} ))", "[[ {v} -eq 5 ]]", "echo ${s:{v}}", "echo $(( ${u:-{v}} ))"
    refuses(shell, "must be an integer", *in_arithmetic, 'echo $(( {"1+2"} * 2 ))')
    refuses(shell, "would assign", "echo ${a[{v}]}", "echo ${a[{v}]:-}", "a[{v}]=1", "declare -i n={v}", "(( x ))")
    refuses(shell, "would assign", 'test -v {"a[z++]"}', 'unset {"a[z=1]"}', 'r={"a[z=1]"}; echo ${!r}')
    assert shell("echo ${z:-unset}") == "unset"
    assert shell('declare -A m; m[{v}]=k; i=0; echo ${m[{v}]} $(( {"3"} - {0 - 2} )) ${a[{1 + 1}]} ${a[i++]} $i') == (
        "k 5 r p 1"
    )
    assert shell("eval '(( x ))'; echo $z") == "5"


def test_a_null_character_is_no_path(shell):
    refuses(shell, "cannot hold a null character", '[[ -e {"a\\x00"} ]]', 'echo $(<{"a\\x00"})')


def test_an_alias_keeps_the_safe_rules_in_brackets(shell):
    shell("alias show1='echo $nope/x' spaced='echo ' other=wrong")
    refuses(shell, "$nope is not set", "run $(show1)")
    assert shell('run $(spaced {"other"} {"it\'s *"})') == "other it's *"


@pytest.mark.parametrize("words", [("unset", "a[$(b)]"), ("printf", "-v", "a", "b"), ("test", "-v", "a[$(b)]")])
def test_a_plain_host_is_sent_no_subscript(words):
    with pytest.raises(Raised):
        PlainScript(plain(*words))


def test_a_gap_in_a_path_is_followed(shell):
    shell("mkdir -p d; touch d/keep d/other; e=; none=(); some=(a ''); remove() { rm \"$@\"; }; alias del=rm")
    refuses(
        shell, "a name is empty",
        "rm d/${none[@]}/keep", 'rm d/"$e${none[@]}"/keep', 'rm d/"$@"/keep', "rm d/${e:+x}/keep",
        "rm d/${some[@]}/keep",
        "for f in d/$e/*; do rm $f; done", 'all=(d/$e/*); rm "${all[@]}"', "remove d/$e/keep", "run $(del d/$e/keep)",
    )  # fmt: skip
    shell('ls d/$e/other; rm ${e:+-v} "${none[@]}" d//other')
    assert shell("echo d/*") == "d/keep"


def test_a_file_that_is_read_by_a_word_is_not_emptied_first(shell):
    assert shell('echo a > f; { echo b "$(<f)"; } > f; cat f') == "b a"


def test_a_dry_run_leaves_the_history_and_the_jobs(shell):
    shell("mkfifo fifo; cat fifo &")
    try:
        assert "dry run: disown %1" in shell.run("dryRun (run $(history -c; disown))").err
        assert "cat fifo" in shell("jobs") and "mkfifo" in shell("history")
    finally:
        shell("kill $!")


def test_a_secret_shows_in_no_warning_and_takes_no_variable_away(shell):
    Path("token").write_text("hunter22")
    shell('t <- readSecret "token"')
    shell("T=mine")
    listing = "set; declare -p; export -p; x=$(printenv T); printf %d $x; eval 'cd $x; $x'; type $x"
    outcome = shell.run(f'withSecretEnv [("T", t)] (run $({listing}))')
    assert "hunter22" not in outcome.out + outcome.err and "<secret>: not a number" in outcome.err
    assert shell("echo $T") == "mine"


def test_a_function_does_not_stand_in_for_the_program_of_a_library_function(shell):
    shell("dpkg-query() { echo wrong > ran; }; rpm() { echo wrong > ran; }")
    assert "write ran" not in shell.run('dryRun (ensurePackage "bash")').err


@pytest.mark.parametrize("program", ["sh", "bash"])
def test_a_value_stays_text_when_the_command_is_shown(shell, program):
    shell(r'''let v = "a'b\"c $(echo X) `echo Y` \\ * ~\n}"''')
    shell("""let c = $(f() { printf '%s\\n' {v} "{v}" "${u:-{v}}" ${u:-{v}}; }; f)""")
    assert shell(f"$({program} -c {{toString c}}) |> (==) (flatten (repeatn 4 (lines v)))") == "True :: Bool"
