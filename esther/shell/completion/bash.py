"""Asks bash-completion for a program's options and subcommands.

Its functions `eval` words and expand them, so bash is given only words with no shell metacharacters, and never a
program's path. It has no terminal, and it is killed, with all that it has started, at a deadline.
"""

from __future__ import annotations

import os
import re
from collections.abc import Sequence

from esther.commands.command_env import CommandEnv

DEADLINE_SECONDS = 2.0
_PREFIXES = ("/usr", "/usr/local", "/opt/homebrew", "/run/current-system/sw")
_SAFE_WORD = re.compile(r"[\w@%+,./=-]*")
"""A colon is left out too: after `host:` bash would connect to that host."""
_SCRIPT = r"""
exec 3>&1 >/dev/null
source "$1"
shift
compopt() { :; }
_filedir() { printf '/\0' >&3; }
_comp_compgen_filedir() { _filedir; }
_filedir_xspec() { _filedir; }
complete -p -- "$1" || _comp_load -- "$1" || __load_completion "$1" || exit
specification=$(complete -p -- "$1") || exit
COMP_LINE=$2 COMP_POINT=${#2} COMP_TYPE=9 COMP_KEY=9
COMP_WORDS=("$1" "${@:3}")
COMP_CWORD=$((${#COMP_WORDS[@]} - 1))
word=${COMP_WORDS[COMP_CWORD]}
if [[ $specification =~ \ -F\ ([^ ]+) ]]; then
    "${BASH_REMATCH[1]}" "$1" "${word#=}" "${COMP_WORDS[COMP_CWORD - 1]}"
elif [[ $specification == *" -W "* ]]; then
    specification=${specification#complete }
    mapfile -t COMPREPLY < <(eval "compgen ${specification% *} -- \"\$word\"")
fi
printf '%s\0' "${COMPREPLY[@]}" >&3
"""


def library() -> str | None:
    paths = [f"{prefix}/share/bash-completion/bash_completion" for prefix in _PREFIXES]
    return next(filter(os.path.isfile, paths), None)


def replies(place: CommandEnv, earlier: Sequence[str | None], word: str) -> tuple[list[str], bool]:
    """Return bash's completions of the last word, and whether files are valid too. Esther lists those itself."""
    program, source, bash = earlier[0] or "", library(), next(place.programs("bash"), None)
    if not (source and bash and re.fullmatch(r"\w[\w.+-]*", program) and _SAFE_WORD.fullmatch(word)):
        return [], True
    words = [*[each if each and _SAFE_WORD.fullmatch(each) else "_" for each in earlier[1:]], word]
    broken = [piece for each in words for piece in re.findall("=|[^=]+", each) or [""]]  # As readline breaks them.
    output = output_of(
        place,
        [bash, "--norc", "-c", _SCRIPT, "bash", source, program, " ".join([program, *words]), *broken],
        {name: value for name, value in place.environment.items() if name != "BASH_ENV"},
    )
    option = word[: word.rfind("=") + 1]
    found = [reply.rstrip(" ") for reply in os.fsdecode(output).split("\0") if reply.strip()]
    whole = [reply if reply.startswith(option) else option + reply for reply in found if reply != "/"]
    return [reply for reply in whole if reply.startswith(word)], "/" in found


def output_of(place: CommandEnv, arguments: list[str], environment: dict[str, str]) -> bytes:
    return place.system.processes.run_completer(arguments, environment, DEADLINE_SECONDS)
