def nfib [n: int] {
    if $n < 2 { 1 } else { (nfib ($n - 1)) + (nfib ($n - 2)) + 1 }
}

def main [n: int] { nfib $n }
