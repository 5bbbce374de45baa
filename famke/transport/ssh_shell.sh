#!/bin/sh
# Stands in for the user's shell under our ssh, which runs a ProxyJump or ProxyCommand as `$SHELL -c "exec COMMAND"`.
# ssh does not pass its options on to a jump host's ssh, so they are added here.
command=${2#exec }
program=${command%%[ 	]*}
case $2 in "exec "*)
    case $program in ssh | */ssh) set -- "$1" "exec $program $FAMKE_JUMP_OPTIONS${command#"$program"}" ;; esac
esac
exec "$FAMKE_JUMP_SHELL" "$@"
