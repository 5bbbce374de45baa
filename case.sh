(mkdir 132; cd 132; p() { printf '<%s>' "$@"; echo; }; x='a]=b'; [ "$x" = "a]=b" ] && [[ $x == a]=* ]] && p "${no:-$'\t'}" "${x:+$'\x41'b}"
) </dev/null