#### powers and bases
echo $((-2**2)) $((2**3**2)) $((2**64)) $((0**0)) $((3**41)) $((2*3**2)) $((99999999999999999999))
echo $((64#@_)) $((36#Z)) $((37#A)) $((10#08)) $((2#101)) $((16#fF)) $((0x1f)) $((017)) $(( ))
#### bad arithmetic
for text in '2**-1' 08 '1#1' '2#2' '65#1' '10#' 1.5 1/0 '1 2' 'a[1'; do (: $(($text))); echo $?; done
#### steps and commas
x=1; echo $((x++, x++, x)) $((--x)) $((x-- + 1)) $((x <<= 3)) $((1 ? x = 2 : 3)) $((0 && x++)) $x
#### a variable holds an expression
x='1+2' y=x z=nothing; echo $((x * 3)) $((y + 1)) $(($x * 3)) $((z))
self=self; (: $((self))); echo $?
#### elements in arithmetic
a=(1 2) i=0; echo $((a[i++] += 5)) $i "${a[@]}" $((a[-1])) $((a)) $((a[9])) $((a[a[1] - 1] % 7)) $((++a[$i + 1]))
declare -A m; k='x 1'; ((m[k]++, m[$k] += 2, m[12] = 7)); echo "${m[k]} ${m[x 1]} ${m[12]}"
#### let
let a=1 'b = a + 1' c=b**3; echo $? $c; let 0; echo $?; let -- 3; echo $?; let 1/0; echo $?; let; echo $?
#### echo
echo 'a\tb' -n; echo -n a; echo -e 'a\tb\x41\0101\101\u00e9\E\q'; echo -ne -E 'a\n'; echo -nx -- -; echo -; echo -e 'a\cb' c
#### printf -v
printf -v x '%03d|' 1 2; printf -v 'a[1]' %s y; echo "$x ${a[1]}"; printf -v 1x a; echo $?
#### printf %q
printf '%q\n' '' 'a b' "a'b" é $'a\nb' '~a' 'a~' '#a' 'a#' 'a=b,c:d@e%f+g/h.i-j^k' 'a=~' '{a}!' $'\e\001\xff\t\x7f' 'a\"$`*'
printf '%5q|%.2q|%.2Q\n' a 'a b' 'a b'
#### printf's escapes and times
printf '\u00e9 \E \" \? \q %b\n' '\101 \0101 \x41 \u00e9'; TZ=UTC printf '%(%F %T %s)T|%6(%Y)T\n' 86400 0; printf %y; echo $?
#### test
[ a == a ]; echo $?; test a == b -o ! a == b; echo $?; x= d[2]=1
for name in x y d 'd[2]' 'd[1]'; do test -v "$name"; echo $?; done
set -f; [ -o noglob ]; echo $?; [ -o errexit ]; echo $?; [ -a . ]; echo $?; [ a -a '' ]; echo $?; [ 1 -eq x ]; echo $?
#### declare
declare -i n=1+2; n+=3; declare -l l=AB; typeset -u u; u=ab; declare -rx r='a"$b'; declare -a f=(); x=$'a\nb'; a=(x 'y z')
declare -A m=(['a b']=c); declare 'd[2]=x'; declare -p n l u r f x a m d; declare -p nothing; echo $?
declare +i n; n=1+1; declare -u l; l=q; declare +x r; declare -p n l r; declare -A a; echo $?; set | grep '^[arx]='
#### local
x=1; export e=1
f() { local x e=2; echo "${x-unset}"; printenv e; local -a y=(1 2); local -i n=2*3; local -r c=1; declare z=1; local -p y n; }
f; f >/dev/null; echo "$x $e ${y-no} ${n-no} ${z-no}"; c=2; n=1+1; echo $c $n; local v; echo $?
#### declare -g
g() { declare -g x=5 new=1; echo $x; }; f() { local x=2; g; local x; echo $x; }; x=1; f; echo $x $new
#### a read-only variable ends nothing
readonly r=1; unset r; echo $?; export r=2; echo $?; f() { local r=3; echo $? $r; }; f; export 1a b=2; echo $? $b
#### export
export a=1 b=2; export -n a; printenv a b; echo $a; export -p | grep ' b='; export c+=x; printenv c
f() { echo one "$1"; }; export -f f; bash -c 'f x'; f() { echo two; }; bash -c f; declare -F
export -nf f; bash -c f; export -f nothing; echo $?
#### unset
f() { echo function; }; f=1; unset f; f; unset f; type -t f; a=(1 2 3); unset 'a[1]'; declare -p a; unset -v a; echo "${a-gone}"
#### errors of what POSIX calls special end nothing
shift 3; echo $?; . ./nothing; echo $?; set -Z; echo $?; f() { return -1; }; f; echo $?; x=1 export y; echo "${x-unset}"
#### type and command
f() { :; }; type -t f if '[[' cd cat nothing; echo $?; type cd . if cat; type -p cat cd; type -P echo; type -a echo; type f | head -1
command -v f cd cat; command -v nothing; echo $?; command -v cat nothing; echo $?; type -ft f; declare -F f nothing; echo $?
#### builtin
cd() { echo mine; builtin cd "$@"; }; cd /; pwd; echo() { :; }; builtin echo real; builtin cat; builtin echo $?; builtin eval 'builtin echo 1'
#### a function can be read back
f() { for x in "$@"; do echo "<$x>"; done; }; text=$(declare -f f); unset -f f; eval "$text"; f 'a b'
#### alias
shopt -s expand_aliases; alias a="b 'c'" z=y; alias; alias a; alias -p; type a; type -t a; command -v a; unalias a; alias a; echo $?
#### the directory stack
mkdir a b; HOME=$PWD; pushd a; pushd ../b; dirs -v; dirs -p; dirs +1; dirs -0; pushd; pushd +2; pushd -n /tmp; popd +1; popd -n; popd -0
popd; echo $?; pushd; echo $?; pushd nothing; echo $?; dirs +4; echo $?; pushd a; pushd - > /dev/null; popd; echo "${PWD##*/}"; dirs -c; dirs
#### cd
cd nothing; echo $?; cd a b; echo $?; cd ''; echo $?; unset OLDPWD; cd -; echo $?
#### set and shopt
set -Eeuo pipefail +H -B; set +o | grep -E 'errexit|errtrace|pipefail|histexpand|braceexpand|posix'; set -o | grep nounset; set +e
shopt nullglob; shopt -s nullglob dotglob; shopt -p nullglob; shopt -q nullglob dotglob; echo $? nothing*; shopt -u nullglob; echo nothing*
shopt -oq posix; echo $?; shopt -so noglob; shopt -po noglob; set -a; v=1; printenv v
#### umask and ulimit
umask u=rwx,go=; umask; umask -p; umask -S; umask -S 022; umask 999; echo $?; ulimit -Sf 100; sh -c 'ulimit -f'; ulimit -u
#### read without a name, and into an array
read <<< '  a\ b  '; echo "<$REPLY>"; IFS=: read -a r <<< 'a:b::c:'; declare -p r; read -ra r <<< ' x\ y '; declare -p r
read x 'r[3]' <<< '1 2 3'; declare -p r; read -u 3 -p never x 3<<< three; echo $x; read -s -d , x <<< 'a,b'; echo $x
#### read a number of characters
printf 'a b c' | { read -n 3 x y; echo "$?<$x><$y>"; read -N 5 x; echo "$?<$x>"; }; read -n 3 x <<< 'éa\bc'; echo $x
printf 'a b\nc' | { read -N 4 x y; echo "<$x><$y>"; cat; }; read -n 9 x <<< $'ab\nc'; echo $x; read -rn 2 x <<< '\ab'; echo "$x"
#### read with a deadline
mkfifo pipe; exec 3<> pipe; read -t 0 -u 3; echo $?; printf part >&3; read -t 0 -u 3; echo $?; read -n 4 x <&3
read -t 0.01 x <&3; echo "$? <$x>"; echo whole >&3; read -t 60 x <&3; echo $? $x
#### mapfile
printf 'a\nb\nc\nd' | { mapfile -t -s 1 -n 2 -O 3 q; declare -p q; mapfile; declare -p MAPFILE; }
readarray a <<< $'x\n\ny z'; declare -p a; printf 'p q\0r\0' | { mapfile -d '' a; declare -p a; }; mapfile -t a < /dev/null; echo ${#a[@]}
#### trap
trap 'echo x' INT EXIT; trap -p; trap -p INT TERM; trap - EXIT; trap
#### keys in arithmetic
declare -A m; k='a b' j=1 a=(1 2); let 'a[$j] = 7' 'm[$k]++' 'm["q"]++'; ((m["q"]++, m['q']++)); echo ${a[1]} ${m[a b]} ${m[q]} ${#m[@]}
unset "m['q']"; echo ${#m[@]}; x=1; echo $((x += x++))
#### unset uncovers what a caller hid
g() { unset b; echo "${b-none}"; }; f() { local b=2 c=3; g; unset c; echo "$b ${c-none}"; local d; local -p d; }; b=1 c=1; f; echo $b $c
#### small things
eval -- 'echo hi'; pushd / > /dev/null; echo ${#DIRSTACK[@]} $DIRSTACK; f() { local -; set -f; }; f; echo /de[v]
