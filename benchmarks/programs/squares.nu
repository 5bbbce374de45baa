def main [n: int] {
    1..$n | where {|x| $x mod 3 == 0 } | each {|x| $x * $x } | math sum
}
